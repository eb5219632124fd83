"""A shard's tick log: what has been accepted since the last checkpoint but one."""

import asyncio
from typing import Any, Literal, TypeAlias

import msgspec
import numpy as np

from tickwatch.service.schema.ticks import CandleBatch, PointBatch
from tickwatch.service.store import entries
from tickwatch.service.store.entries import Entry, Forget, Replace
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.store import Store

START = "0-0"
# Past this, writers wait. A feed loses nothing by that: it reads the missed bars again.
MAX_BACKLOG_BYTES = 32 * 2**20
_MOST_ON_THE_LOOP = 4000  # Symbols. Encoding more would pause the event loop.

Verdict: TypeAlias = Literal["ok", "full", "lost", "moved"]


class SetAside(msgspec.Struct):
    """Ticks that could not be scored: those of `owners`, or with none the whole entry."""

    owners: list[str]
    error: str
    entry: bytes


class Log:
    def __init__(self, store: Store, shard: Shard) -> None:
        self._store, self._shard = store, shard

    async def heads(self) -> dict[str, int]:
        """The order of each owner's newest accepted tick."""
        stored = await self._store.redis.hgetall(self._shard.key("heads"))
        return {owner.decode(): int(order) for owner, order in stored.items()}

    async def head(self, owner: str) -> int | None:
        order = await self._store.redis.hget(self._shard.key("heads"), owner)
        return None if order is None else int(order)

    async def append_numbered(self, entry: Entry, writer: str, number: int) -> Verdict:
        """Append a feed's entry. `lost` says that Redis no longer has the one before it."""
        return (await self._append(entry, writer, {"number": number}))[0]

    async def last_number(self, writer: str) -> int:
        return int(await self._store.redis.get(self._shard.key("writer", writer)) or 0)

    async def append_after(self, entry: Entry, owner: str, head: int | None) -> tuple[Verdict, str]:
        """Append unless the owner's head has `moved`. Also gives the entry's position."""
        terms = {"owner": owner, "expected_head": "" if head is None else str(head)}
        return await self._append(entry, "", terms)

    async def read(self, after: str, *, count: int, wait: float = 0) -> list[tuple[str, bytes]]:
        """The next entries with their positions, waiting up to `wait` seconds for the first."""
        block = round(wait * 1000) or None
        streams = await self._store.redis.xread({self._shard.key("log"): after}, count, block)
        found = streams[0][1] if streams else []
        return [(position.decode(), fields.get(b"entry", b"")) for position, fields in found]

    async def kept_from(self) -> str:
        """Every entry after this position is still in the log."""
        kept = await self._store.redis.hget(self._shard.key("status"), "kept")
        return kept.decode() if kept else START

    async def set_aside(self, first: str, last: str) -> dict[str, SetAside]:
        """What was set aside of the entries from `first` to `last`."""
        found = await self._store.redis.xrange(self._shard.key("set-aside"), first, last)
        return {at.decode(): msgspec.msgpack.decode(f[b"e"], type=SetAside) for at, f in found}

    async def last_set_aside(self, first: str, count: int) -> list[SetAside]:
        """The newest that were set aside from position `first` on, newest first."""
        found = await self._store.redis.xrevrange(self._shard.key("set-aside"), "+", first, count)
        return [msgspec.msgpack.decode(fields[b"e"], type=SetAside) for _, fields in found]

    async def _append(
        self, entry: Entry, writer: str, terms: dict[str, Any]
    ) -> tuple[Verdict, str]:
        keys = [self._shard.key(name) for name in ("log", "heads", "status", f"writer:{writer}")]
        if isinstance(entry, CandleBatch) and len(entry.symbols) > _MOST_ON_THE_LOOP:
            arguments = await asyncio.to_thread(_arguments, entry, terms)
        else:
            arguments = _arguments(entry, terms)
        verdict, *position = await self._store.run("append", keys, arguments)
        return verdict.decode(), position[0].decode() if position else ""


def _arguments(entry: Entry, terms: dict[str, Any]) -> list[bytes]:
    ticks = entry.batch if isinstance(entry, Replace) else entry
    heads = heads_of(ticks) if isinstance(ticks, CandleBatch | PointBatch) else {}
    forget = entries.owners_of(entry) if isinstance(entry, Forget | Replace) else []
    terms = terms | {"heads": heads, "forget": forget, "max_backlog": MAX_BACKLOG_BYTES}
    return [entries.encode(entry), msgspec.json.encode(terms)]


def heads_of(batch: CandleBatch | PointBatch) -> dict[str, str]:
    """Each owner's newest order. As text, since Lua would print a large number with an exponent."""
    owners, none = batch.owner_ids, np.iinfo(np.int64).min
    newest = np.full(len(owners), none)
    orders = batch.rows["time" if isinstance(batch, CandleBatch) else "order"]
    np.maximum.at(newest, batch.owners, orders)
    return {
        o: str(order) for o, order in zip(owners, newest.tolist(), strict=True) if order != none
    }


def is_after(position: str, other: str) -> bool:
    return [*map(int, position.split("-"))] > [*map(int, other.split("-"))]
