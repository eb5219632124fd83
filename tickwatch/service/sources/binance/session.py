"""The feed at work, once its symbols are known: the tasks around the sequencer."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic

from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.sources.binance.backfill import Backfill
from tickwatch.service.sources.binance.clock import ExchangeClock
from tickwatch.service.sources.binance.errors import RetryableError
from tickwatch.service.sources.binance.lane import minute_of
from tickwatch.service.sources.binance.options import BinanceOptions
from tickwatch.service.sources.binance.rest import RestClient
from tickwatch.service.sources.binance.sequencer import Sequencer
from tickwatch.service.sources.binance.status import StatusTracker, Vitals
from tickwatch.service.sources.binance.streams import Streams
from tickwatch.service.sources.binance.symbols import Selection
from tickwatch.service.sources.binance.wire import Bar
from tickwatch.service.sources.sink import FeedStatus, TickSink

logger = logging.getLogger(__name__)


class Session:
    def __init__(
        self,
        options: BinanceOptions,
        sink: TickSink,
        rest: RestClient,
        *,
        proxy: str | None,
        selection: Selection,
        last_stored: Mapping[str, int],
        now: int,
    ) -> None:
        starts = {
            symbol: minute_of(
                last_stored[symbol] + MINUTE
                if symbol in last_stored
                else max(0, now - options.warm_up)
            )
            for symbol in selection.symbols
        }
        self._options = options
        self._sink = sink
        self._rest = rest
        self._news = asyncio.Event()
        self._clock = ExchangeClock(now, memory=max(options.lag_tolerance, options.coalesce))
        self._sequencer = Sequencer(starts, options)
        self._streams = Streams(
            selection.symbols, options, self._clock, proxy=proxy, on_close=self._receive
        )
        self._backfill = Backfill(
            options, rest, self._clock, self._sequencer, on_filled=self._note_change
        )
        # Both are read only between appends, so the status never runs ahead of the store.
        self._position = self._sequencer.position()
        self._absent: list[str] = []
        self._has_moved = False
        self._tracker = StatusTracker(
            position=self._position,
            warming=not starts.keys() <= last_stored.keys(),
            complaints=selection.complaints,
        )

    def status(self) -> FeedStatus:
        return self._tracker.assess(
            Vitals(
                clock=self._clock.now,
                position=self._position,
                due=self._sequencer.due(self._clock.ago(self._options.lag_tolerance)),
                connected=self._streams.connected,
                reconnects=self._streams.reconnects,
                stream_problem=self._streams.problem,
                rest_problem=self._rest.problem,
                absent=self._absent,
            )
        )

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._streams.run())
            tasks.create_task(self._backfill.run())
            tasks.create_task(self._append_batches())
            tasks.create_task(self._watch_listings())

    def _receive(self, symbol: str, bar: Bar) -> None:
        self._sequencer.receive(symbol, bar)
        self._news.set()

    def _note_change(self) -> None:
        self._has_moved = True
        self._news.set()

    async def _append_batches(self) -> None:
        while True:
            self._news.clear()
            if self._has_moved:
                self._has_moved = False
                self._position, self._absent = self._sequencer.position(), self._sequencer.absent()
            batch = self._sequencer.release(self._clock.ago(self._options.coalesce), monotonic())
            if batch:
                await self._sink.append(batch)
                self._has_moved = True
                await asyncio.sleep(0)  # A sink that never waits must not starve the readers.
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(self._options.poll_interval):
                    await self._news.wait()

    async def _watch_listings(self) -> None:
        """A symbol delisted while we run would otherwise hold every minute to its deadline."""
        while True:
            await asyncio.sleep(self._options.listing_interval)
            if not self._absent:
                continue
            try:
                listings = await self._rest.listings()
            except RetryableError as error:
                logger.warning("Cannot check which symbols still trade: %s", error)
                continue
            served = {listing.symbol for listing in listings if listing.has_klines}
            self._sequencer.suspend(set(self._absent) - served)
            self._note_change()
