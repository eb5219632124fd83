"""Each shard's list of rules. A change to it is also a log entry, which is how engines learn it."""

from collections.abc import Collection, Sequence

import msgspec

from tickwatch.service.engine.rules import backtest
from tickwatch.service.schema.control import MAX_RULES, Backtest, Rule
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.series import split_series
from tickwatch.service.store import entries
from tickwatch.service.store.entries import AddRule, RemoveRule
from tickwatch.service.store.history import read_ticks
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.store import Store


class TooManyRulesError(InputError):
    """The store holds `MAX_RULES` already."""


async def add_rule(store: Store, rule: Rule) -> Backtest:
    """Store a rule, unless its id is there. Gives what it would have done in the stored history."""
    owner, _ = split_series(rule.series)
    shard = store.shards.of(owner)
    record, window = backtest(rule, shard.interval, (await read_ticks(store, [owner]))[owner])
    others = [await store.redis.hlen(s.key("rules")) for s in store.shards.all if s != shard]
    stored, room = msgspec.json.encode(rule), MAX_RULES - sum(others)
    if await _change(store, shard, "add", AddRule(rule, window), stored, room) == b"full":
        raise TooManyRulesError(f"There are {MAX_RULES:,} rules already, which is the limit.")
    return record


async def remove_rule(store: Store, rule: Rule) -> None:
    shard = store.shards.of(split_series(rule.series)[0])
    await _change(store, shard, "remove", RemoveRule(rule.id))


async def read_rules(store: Store, shards: Sequence[Shard] = ()) -> list[Rule]:
    """The rules of these shards or of all, oldest first, as they were made."""
    rules = [
        msgspec.json.decode(stored, type=Rule)
        for shard in shards or store.shards.all
        for stored in (await store.redis.hgetall(shard.key("rules"))).values()
    ]
    return sorted(rules, key=lambda rule: (rule.created, rule.id))


async def repair_rules(store: Store, shard: Shard, known: Collection[str]) -> None:
    """Repeat the changes that an engine with the `known` rules lacks, as after damaged state."""
    listed = {rule.id: rule for rule in await read_rules(store, [shard])}
    for name in listed.keys() - set(known):
        await _change(store, shard, "repeat-add", AddRule(listed[name]))
    for name in set(known) - listed.keys():
        await _change(store, shard, "repeat-remove", RemoveRule(name))


async def _change(
    store: Store, shard: Shard, action: str, entry: AddRule | RemoveRule, *terms: bytes | int
) -> bytes:
    keys = [shard.key(name) for name in ("rules", "log", "status")]
    name = entry.rule.id if isinstance(entry, AddRule) else entry.id
    return bytes(await store.run("rule", keys, [action, name, entries.encode(entry), *terms]))
