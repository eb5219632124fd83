"""The ingest role: feeds write to the shards' logs, and start again if Redis loses a write."""

import asyncio
import logging
import secrets
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NoReturn

import msgspec
import numpy as np

from tickwatch.service.schema.series import subject_of, symbol_owner
from tickwatch.service.schema.sources import source_of
from tickwatch.service.schema.ticks import DAY, HOUR, Batch, CandleBatch, Positioning
from tickwatch.service.sources.sink import Choices, FeedMaker, FeedStatus
from tickwatch.service.store import presence
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.entries import Enrol, Entry, Evidence, Forget, Prime
from tickwatch.service.store.incidents import list_incidents
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.log import Log
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.store import Store
from tickwatch.service.store.watchlist import ChoiceReader, note_followed

logger = logging.getLogger(__name__)

# A symbol that is no longer followed is dropped this long after its last bar.
_ABANDONED = 30 * DAY
_LEAST_REPORT_GAP = 0.1
_NEWS_OF_CLOCK = 20_000
_RESTART_PAUSE = 5.0
_MOST_OPEN_INCIDENTS = 10_000


class _LostWriteError(Exception):
    """Redis has forgotten an entry that it accepted."""


async def ingest(
    store: Store,
    name: str,
    make_feed: FeedMaker,
    catch_up_hours: float,
    choices: ChoiceReader | None = None,
) -> NoReturn:
    """Run one feed for ever. A new one resumes from what the store holds.

    Ticks that are more than `catch_up_hours` old by the feed's clock are marked as catch-up.
    """
    ingester = secrets.token_hex(4)
    while True:
        sink = _Sink(store, name, ingester, round(catch_up_hours * HOUR), choices)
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
    def __init__(
        self,
        store: Store,
        name: str,
        ingester: str,
        catch_up: int,
        choices: ChoiceReader | None = None,
    ) -> None:
        self._choices, self._has_enrolled = choices or ChoiceReader(store), False
        self._store, self._source, self._ingester = store, source_of(name), ingester
        self._catch_up, self._now = catch_up, 0
        self._writer = secrets.token_hex(8)
        self._written: dict[Shard, int] = {}
        self._turn = asyncio.Lock()
        self._outage = Outage(f"The {name} feed")
        self._status: FeedStatus | None = None
        self._published: FeedStatus | None = None
        self._has_news = asyncio.Event()

    async def enroll(self, symbols: Sequence[str], now: int) -> Mapping[str, int]:
        if not self._source.has_candles:
            return await self.enroll_readings(symbols, now)
        names = {symbol_owner(symbol, self._source.name): symbol for symbol in symbols}
        last = await self._enroll(self._store.shards.market, names, now)
        await self._outage.outlast(partial(note_followed, self._store, self._source.name, names))
        return {names[owner]: head for owner, head in last.items()}

    async def enroll_readings(self, series: Sequence[str], now: int) -> Mapping[str, int]:
        return await self._enroll(self._store.shards.series, dict.fromkeys(series), now)

    async def _enroll(
        self, shards: Sequence[Shard], owners: Collection[str], now: int
    ) -> dict[str, int]:
        source, last, self._now = self._source, dict[str, int](), max(self._now, now)
        for shard in shards:
            heads = await self._outage.outlast(Log(self._store, shard).heads)
            last |= {owner: head for owner, head in heads.items() if owner in owners}
            if ours := [owner for owner in owners if self._store.shards.of(owner) == shard]:
                await self._write(shard, Enrol(ours, now))
            old = (owner for owner, head in heads.items() if head < now - _ABANDONED)
            gone = [owner for owner in old if owner not in owners and source_of(owner) == source]
            if gone and source.has_candles:
                await self._write(shard, Forget(gone))
        self._has_enrolled = True
        return last

    async def add_evidence(self, positions: Sequence[Positioning]) -> None:
        for shard in self._store.shards.market:
            if ours := [each for each in positions if self._store.shards.of(each.owner) == shard]:
                await self._write(shard, Evidence(ours))

    async def choices(self, known: Choices | None = None) -> Choices:
        if known is not None and not self._has_enrolled:
            # An idle feed: the symbols of an earlier run are followed no longer.
            self._has_enrolled = True
            await self._outage.outlast(partial(note_followed, self._store, self._source.name, []))
        return await self._outage.outlast(partial(self._choices.read, self._source.name, known))

    async def in_incidents(self) -> frozenset[str]:
        found = await self._outage.outlast(
            lambda: list_incidents(
                self._store, lambda each: each.status == "open", None, _MOST_OPEN_INCIDENTS
            )
        )
        subjects = (subject_of(s).partition(":") for _, incident in found for s in incident.series)
        return frozenset(symbol for venue, _, symbol in subjects if venue == self._source.name)

    async def append(self, batch: Batch) -> None:
        for shard, part in self._split(replace(batch, fresh_from=self._now - self._catch_up)):
            await self._write(shard, part)

    async def prime(self, hours: CandleBatch) -> None:
        for shard, part in self._split(hours):
            assert isinstance(part, CandleBatch)
            await self._write(shard, Prime(part))

    async def report(self, status: FeedStatus | None) -> None:
        self._status, self._now = status, max(self._now, (status and status.clock) or 0)
        if _is_news(status, self._published):
            self._has_news.set()

    async def keep_watch(self) -> None:
        """Publish the feed's status, and notice a lost write even if no other follows it."""
        with suppress(*UNAVAILABLE):
            await presence.clear_lapsed_feeds(self._store)
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(presence.REPORT_SECONDS):
                    await self._has_news.wait()
            self._has_news.clear()
            with suppress(*UNAVAILABLE):
                if status := self._status:
                    await presence.report_feed(self._store, self._ingester, status)
                elif self._published:
                    await presence.withdraw_feed(self._store, self._ingester, self._source.name)
                self._published = status
                for shard, number in list(self._written.items()):
                    if await Log(self._store, shard).last_number(self._writer) < number:
                        raise _LostWriteError
            await asyncio.sleep(_LEAST_REPORT_GAP)

    async def _write(self, shard: Shard, entry: Entry) -> None:
        async with self._turn:
            number = self._written.get(shard, 0) + 1
            attempt = partial(Log(self._store, shard).append_numbered, entry, self._writer, number)
            while (verdict := await self._outage.outlast(attempt)) == "full":  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            if verdict == "lost":
                raise _LostWriteError
            self._written[shard] = number

    def _split(self, batch: Batch) -> Iterator[tuple[Shard, Batch]]:
        """Each shard's part of a batch. Every shard gets a watermark."""
        is_market = isinstance(batch, CandleBatch)
        shards = self._store.shards.market if is_market else self._store.shards.series
        if len(shards) == 1:
            yield shards[0], batch
            return
        numbers = [self._store.shards.of(owner).number for owner in batch.owner_ids]
        homes = np.array(numbers, int)[batch.owners]
        has_watermark = isinstance(batch, CandleBatch) and batch.watermark is not None
        for shard in shards:
            if (here := homes == shard.number).any() or has_watermark:
                yield shard, batch.where(here)


def _is_news(status: FeedStatus | None, last: FeedStatus | None) -> bool:
    """A clock that has only ticked on can wait for the next routine report."""
    if status is None or last is None:
        return status is not last
    has_jumped = abs((status.clock or 0) - (last.clock or 0)) > _NEWS_OF_CLOCK
    return has_jumped or msgspec.structs.replace(status, clock=last.clock) != last
