"""The tasks that follow one venue's symbols, around one sequencer."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from time import monotonic

from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.sources.sink import FeedStatus, TickSink
from tickwatch.service.sources.venue.adapter import Venue
from tickwatch.service.sources.venue.backfill import Backfill
from tickwatch.service.sources.venue.clock import ExchangeClock
from tickwatch.service.sources.venue.errors import RetryableError
from tickwatch.service.sources.venue.messages import Bar
from tickwatch.service.sources.venue.priming import Primer
from tickwatch.service.sources.venue.sequencer import Sequencer
from tickwatch.service.sources.venue.status import Health, StatusTracker
from tickwatch.service.sources.venue.streams import Streams

logger = logging.getLogger(__name__)


class Session:
    """`starts` gives the first minute wanted of each symbol, and `now` the exchange's time."""

    def __init__(
        self, venue: Venue, sink: TickSink, starts: Mapping[str, int], *, now: int, warming: bool
    ) -> None:
        self._venue, self._sink = venue, sink
        self._options = options = venue.options
        self.clock = ExchangeClock(now, memory=max(options.lag_tolerance, options.coalesce))
        self._changed, self._caught_up = asyncio.Event(), asyncio.Event()
        self._sequencer = Sequencer(starts, options, venue.name)
        self._streams = Streams(venue, self.clock, self._receive)
        self._backfill = Backfill(venue, self.clock, self._sequencer, on_filled=self._note_change)
        # Both are read only between appends, so the status never runs ahead of the store.
        self._position = self._sequencer.position()
        self._absent: list[str] = []
        self._tracker = StatusTracker(
            venue.name, venue.title, position=self._position, warming=warming
        )
        self.follow(starts)

    @property
    def symbols(self) -> list[str]:
        return self._sequencer.symbols

    def follow(self, starts: Mapping[str, int]) -> None:
        """Follow exactly these symbols. Those that stay are not disturbed."""
        self._sequencer.follow(starts)
        self._streams.follow(list(starts))
        self._note_change()

    def status(self, complaints: Sequence[str]) -> FeedStatus:
        return self._tracker.assess(
            Health(
                clock=self.clock.now,
                position=self._position,
                due=self._sequencer.due(self.clock.ago(self._options.lag_tolerance)),
                connected=self._streams.connected,
                reconnects=self._streams.reconnects,
                stream_problem=self._streams.problem,
                rest_problem=self._venue.problem,
                absent=self._absent,
                complaints=complaints,
            )
        )

    async def run(self, primer: Primer) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._streams.run())
            tasks.create_task(self._backfill.run())
            tasks.create_task(self._append_batches())
            tasks.create_task(self._watch_listings())
            tasks.create_task(primer.run(self._caught_up))
            tasks.create_task(self._follow_metrics())

    async def _follow_metrics(self) -> None:
        await self._caught_up.wait()  # Prices come first.
        await self._venue.follow_metrics(self._sink, self.clock, lambda: self.symbols)

    def _receive(self, symbol: str, bar: Bar) -> None:
        self._sequencer.receive(symbol, bar)
        self._changed.set()

    def _note_change(self) -> None:
        self._has_moved = True
        self._changed.set()

    async def _append_batches(self) -> None:
        while True:
            self._changed.clear()
            if self._has_moved:
                self._has_moved = False
                self._position, self._absent = self._sequencer.position(), self._sequencer.absent()
                if self._position >= self._sequencer.due(self.clock.now) - MINUTE:
                    self._caught_up.set()
                else:
                    self._caught_up.clear()
            batch = self._sequencer.release(self.clock.ago(self._options.coalesce), monotonic())
            if batch:
                await self._sink.append(batch)
                self._has_moved = True
                await asyncio.sleep(0)  # A sink that never waits must not starve the readers.
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(self._options.poll_interval):
                    await self._changed.wait()

    async def _watch_listings(self) -> None:
        """A symbol delisted while we run would otherwise hold every minute to its deadline."""
        while True:
            await asyncio.sleep(self._options.listing_interval)
            if not self._absent:
                continue
            try:
                listings = await self._venue.listings()
            except RetryableError as error:
                logger.warning("Cannot check which symbols still trade: %s", error)
                continue
            served = {listing.symbol for listing in listings if listing.has_klines}
            self._sequencer.suspend(set(self._absent) - served)
            self._note_change()
