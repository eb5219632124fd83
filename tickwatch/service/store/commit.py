"""Loading a shard's state, and changing it in one atomic step."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import msgspec

from tickwatch.service.engine.base import OWNER_PARTS, SHARED_PART, Parts
from tickwatch.service.schema.events import Alert, Event, Incident
from tickwatch.service.schema.times import parse_time
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.store import Retention, Store


@dataclass(frozen=True, slots=True)
class Status:
    """`version` counts commits. `backlog` is the bytes of log that wait to be scored."""

    version: int
    position: str
    backlog: int


@dataclass(slots=True)
class Work:
    """The result of scoring the log up to `position`."""

    position: str
    consumed_bytes: int = 0
    forgotten: list[str] = field(default_factory=list)
    parts: Parts = field(default_factory=dict)
    history: list[tuple[str, int, str, bytes]] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    incidents: dict[str, Incident] = field(default_factory=dict)

    def add(self, events: list[Event], incidents: list[Incident]) -> None:
        self.events += events
        self.incidents |= {incident.id: incident for incident in incidents}


async def read_status(store: Store, shard: Shard) -> Status:
    names = ["version", "position", "backlog"]
    version, position, backlog = await store.redis.hmget(shard.key("status"), names)
    return Status(int(version or 0), (position or b"0-0").decode(), int(backlog or 0))


async def read_part(store: Store, shard: Shard, part: str) -> dict[str, bytes]:
    key = shard.key("state", part)
    return {owner.decode(): saved async for owner, saved in store.redis.hscan_iter(key, count=1000)}


async def read_parts(store: Store, shard: Shard) -> Parts:
    return {part: await read_part(store, shard, part) for part in (*OWNER_PARTS, SHARED_PART)}


_READ_OWNER = """#!lua flags=no-writes
local found = {}
for k, key in ipairs(KEYS) do found[k] = redis.call('HGET', key, ARGV[1]) end
return found"""


async def read_owner(store: Store, owner: str, parts: Sequence[str]) -> dict[str, bytes | None]:
    """Several parts of one owner's state, all from the same commit."""
    keys = [store.shards.of(owner).key("state", part) for part in parts]
    return dict(
        zip(parts, await store.redis.eval(_READ_OWNER, len(keys), *keys, owner), strict=True)
    )


def prepare(
    shard: Shard, work: Work, *, token: str, version: int, retention: Retention
) -> list[Any]:
    """The arguments of `commit`. This is the slow part, and needs no event loop."""
    time, _, sequence = work.position.partition("-")
    terms = {
        "prefix": shard.key(),
        "token": token,
        "version": version,
        "position": work.position,
        "after_position": f"{time}-{int(sequence) + 1}",
        "backlog_change": str(-work.consumed_bytes),
        "forget": work.forgotten,
        "owner_parts": OWNER_PARTS,
        "parts": [(part, len(states)) for part, states in work.parts.items()],
        "chunks": len(work.history),
        "events": len(work.events),
        "incidents": len(work.incidents),
        "max_events": retention.max_events,
        "max_incidents": retention.max_incidents,
    }
    encode = msgspec.json.encode
    sections: tuple[Any, ...] = (
        *(states.items() for states in work.parts.values()),
        work.history,
        ((e.incident if isinstance(e, Alert) else "", encode(e)) for e in work.events),
        ((i.id, parse_time(i.opened), encode(i)) for i in work.incidents.values()),
    )
    return [encode(terms), *chain.from_iterable(chain.from_iterable(sections))]


async def commit(store: Store, shard: Shard, prepared: list[Any]) -> bool:
    """False, with nothing stored, if the lease has passed on or the store is not as we left it."""
    return bool(await store.run("commit", [shard.key("status")], prepared) == b"ok")
