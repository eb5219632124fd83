"""The ingest role: feeds write to the shards' logs, and start again if Redis loses a write."""

import asyncio
import logging
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NoReturn, Protocol, TypeAlias

import numpy as np

from tickwatch.service.engine.scores import in_use
from tickwatch.service.schema.series import MARKET, symbol_owner
from tickwatch.service.schema.ticks import DAY, CandleBatch, PointBatch
from tickwatch.service.sources.sink import FeedStatus, TickSink
from tickwatch.service.store import presence
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.entries import Enrol, Entry, Forget
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.log import Log
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.store import Store

logger = logging.getLogger(__name__)

# A symbol that is no longer followed is dropped this long after its last bar.
_ABANDONED = 30 * DAY
_CHECK_EVERY = 1.0
_RESTART_PAUSE = 5.0


class Feed(Protocol):
    async def run(self) -> None: ...


FeedMaker: TypeAlias = Callable[[TickSink], Feed]


class _LostWriteError(Exception):
    """Redis has forgotten an entry that it accepted."""


async def ingest(store: Store, name: str, make_feed: FeedMaker) -> NoReturn:
    """Run one feed for ever. A new one resumes from what the store holds."""
    ingester = secrets.token_hex(4)
    while True:
        sink = _Sink(store, name, ingester)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(sink.keep_watch())
                tasks.create_task(make_feed(sink).run())
        except* _LostWriteError:
            logger.warning("Redis has lost the latest ticks of %s; reading them again", name)
        except* Exception:
            logger.exception("The %s feed has failed, and will be started again", name)
            await asyncio.sleep(_RESTART_PAUSE)


class _Sink:
    def __init__(self, store: Store, name: str, ingester: str) -> None:
        self._store, self._ingester = store, ingester
        self._is_market = name == MARKET
        self._writer = secrets.token_hex(8)
        self._written: dict[Shard, int] = {}
        self._turn = asyncio.Lock()
        self._outage = Outage(f"The {name} feed")
        self._status: FeedStatus | None = None
        self._reported = asyncio.Event()

    async def enroll(self, symbols: Sequence[str], now: int) -> Mapping[str, int]:
        names = {symbol_owner(name) if self._is_market else name: name for name in symbols}
        shards, last = self._store.shards, dict[str, int]()
        for shard in shards.market if self._is_market else shards.series:
            heads = await self._outage.outlast(Log(self._store, shard).heads)
            last |= {names[owner]: head for owner, head in heads.items() if owner in names}
            if ours := [owner for owner in names if shards.of(owner) == shard]:
                await self._write(shard, Enrol(ours, now))
            gone = [o for o, head in heads.items() if o not in names and head < now - _ABANDONED]
            if gone and self._is_market:
                await self._write(shard, Forget(gone))
        return last

    async def append(self, batch: CandleBatch | PointBatch) -> None:
        for shard, part in self._split(batch):
            await self._write(shard, part)

    async def report(self, status: FeedStatus) -> None:
        self._status = status
        self._reported.set()

    async def keep_watch(self) -> None:
        """Publish the feed's status, and notice a lost write even if no other follows it."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_EVERY):
                    await self._reported.wait()
            self._reported.clear()
            with suppress(*UNAVAILABLE):
                for shard, number in list(self._written.items()):
                    if await Log(self._store, shard).last_number(self._writer) < number:
                        raise _LostWriteError
                if self._status:
                    await presence.report_feed(self._store, self._ingester, self._status)
                await presence.clear_lapsed_feeds(self._store)

    async def _write(self, shard: Shard, entry: Entry) -> None:
        async with self._turn:
            number = self._written.get(shard, 0) + 1
            attempt = partial(Log(self._store, shard).append_numbered, entry, self._writer, number)
            while (verdict := await self._outage.outlast(attempt)) == "full":  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            if verdict == "lost":
                raise _LostWriteError
            self._written[shard] = number

    def _split(
        self, batch: CandleBatch | PointBatch
    ) -> Iterator[tuple[Shard, CandleBatch | PointBatch]]:
        shards = self._store.shards
        if isinstance(batch, CandleBatch):
            names, targets = batch.symbols, shards.market
        else:
            names, targets = batch.series, shards.series
        if len(targets) == 1:
            yield targets[0], batch
            return
        owners = map(symbol_owner, names) if self._is_market else names
        homes = np.array([targets.index(shards.of(owner)) for owner in owners], int)[batch.owners]
        for number, shard in enumerate(targets):
            here = homes == number
            part = (*in_use(names, batch.owners[here]), batch.rows[here])
            if isinstance(batch, PointBatch):
                if here.any():
                    yield shard, PointBatch(*part)
            elif here.any() or batch.complete_through is not None:
                yield shard, CandleBatch(*part, batch.interval, batch.complete_through)
