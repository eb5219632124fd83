"""How far a shard's scoring has come, and what it last said of each owner."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tickwatch.service.engine.runner import SUMMARY
from tickwatch.service.engine.state import Saved
from tickwatch.service.schema.series import metrics_of, series_id
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import duration
from tickwatch.service.store import layouts
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.cursor import position_of
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.log import START, Log
from tickwatch.service.store.store import Store

STALL_SECONDS = 60
# So many whole batches set aside within so long are no accident.
_FAILURES, _FAILING_SPAN = 3, 5 * MINUTE
# Also on a full Redis, which is one cause that it must be able to name.
_NOTE_ERROR = "#!lua flags=allow-oom\nredis.call('HSET', KEYS[1], 'error', ARGV[1])"


@dataclass(frozen=True, slots=True)
class Status:
    """A shard as of its last commit.

    Attributes:
        version: How many commits there have been.
        position: The last log entry scored.
        backlog, waiting: The bytes and the entries of log that wait to be scored.
        epoch: Changes when the state has changed other than through the log.
        committed: When the last commit was, in Unix seconds.
        error: Why a scorer has failed since then.
    """

    version: int = 0
    position: str = START
    backlog: int = 0
    waiting: int = 0
    epoch: str = ""
    committed: int = 0
    error: str = ""


async def read_status(store: Store, shard: Shard) -> Status:
    usual = {name: getattr(Status(), name) for name in Status.__slots__}
    stored = await store.redis.hmget(shard.key("status"), list(usual))
    return Status(
        *(
            default if value is None else type(default)(value.decode())
            for default, value in zip(usual.values(), stored, strict=True)
        )
    )


async def note_error(store: Store, shard: Shard, cause: str) -> None:
    with suppress(*UNAVAILABLE):
        await store.redis.eval(_NOTE_ERROR, 1, shard.key("status"), cause[:300])


async def read_stall(store: Store, shard: Shard, patience: float) -> str | None:
    """Why scoring has stalled, or None if it has not.

    It has if ticks wait and a commit was refused or is `patience` seconds late, or if the market's
    batches keep being set aside whole.
    """
    if shard.is_market:
        recent = str(await store.time() - _FAILING_SPAN)
        failed = await Log(store, shard).last_set_aside(recent, _FAILURES)
        if len(failed) == _FAILURES and not any(aside.owners for aside in failed):
            return f"Shard {shard.name} keeps failing to score its ticks: {failed[0].error[:300]}"
    status = await read_status(store, shard)
    if not status.waiting or not (first := await Log(store, shard).read(status.position, count=1)):
        return None
    since = max(position_of(first[0][0].encode())[0], 1000 * status.committed)
    waited = max(await store.time() - since, 0)
    if not status.error and waited < 1000 * patience:
        return None
    cause = f"The scorer's last error: {status.error}" if status.error else "Is a scorer running?"
    return f"Shard {shard.name} has scored nothing for {duration(waited)}. {cause}"


async def read_summaries(store: Store, shard: Shard, owner: str | None = None) -> list[Saved]:
    """The clocks and statistics of all owners or one, as of the last commit, by layout."""
    key = shard.key("summaries")
    if owner is None:
        stored = {o.decode(): row async for o, row in store.redis.hscan_iter(key, count=1000)}
    else:
        stored = {owner: row} if (row := await store.redis.hget(key, owner)) else {}
    groups: dict[bytes, dict[str, bytes]] = defaultdict(dict)
    for name, row in stored.items():
        groups[row[: layouts.ID_BYTES]][name] = row[layouts.ID_BYTES :]
    kinds = await layouts.read_layouts(store, shard, groups)
    return [_unpack(groups[name], kind) for name, kind in kinds.items()]


async def read_series_ids(store: Store) -> frozenset[str]:
    """The id of every series that has been scored or enrolled."""
    stored = [await store.redis.hkeys(shard.key("summaries")) for shard in store.shards.all]
    owners = (owner.decode() for each in stored for owner in each)
    return frozenset(series_id(owner, metric) for owner in owners for metric in metrics_of(owner))


def _unpack(rows: Mapping[str, bytes], kind: np.dtype[np.void]) -> Saved:
    whole = {owner: row for owner, row in rows.items() if len(row) == kind.itemsize}
    return Saved(SUMMARY, list(whole), np.frombuffer(b"".join(whole.values()), kind))
