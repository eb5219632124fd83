"""The Binance feed: chooses its symbols, then runs the streams, the backfill and the appends."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import aclosing, suppress
from time import monotonic

from tickwatch.service.addresses import choose_proxy, host_of
from tickwatch.service.pacing import Backoff
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.sources.binance import symbols
from tickwatch.service.sources.binance.backfill import Backfill
from tickwatch.service.sources.binance.clock import ExchangeClock
from tickwatch.service.sources.binance.errors import RestrictedError, RetryableError
from tickwatch.service.sources.binance.options import BinanceOptions
from tickwatch.service.sources.binance.reorder import minute_of
from tickwatch.service.sources.binance.rest import RestClient
from tickwatch.service.sources.binance.sequencer import Sequencer
from tickwatch.service.sources.binance.status import (
    NAME,
    OFFLINE_HINT,
    Health,
    StatusTracker,
    some_of,
    unreachable,
)
from tickwatch.service.sources.binance.streams import Streams
from tickwatch.service.sources.binance.symbols import Selection
from tickwatch.service.sources.binance.wire import Bar
from tickwatch.service.sources.sink import FeedStatus, TickSink

logger = logging.getLogger(__name__)


class BinanceFeed:
    """Appends each symbol's closed one-minute bars to a sink: once, in order and without holes."""

    def __init__(self, options: BinanceOptions, sink: TickSink) -> None:
        self._options = options
        self._sink = sink
        self._proxy = choose_proxy(options.proxy, options.rest_url)
        self._session: Session | None = None
        self._idle_status = FeedStatus(name=NAME, state="connecting")

    async def run(self) -> None:
        """Run until cancelled. Trouble with the exchange is reported, never raised."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._report())
            try:
                async with aclosing(RestClient(self._options, self._proxy)) as rest:
                    self._session = await self._start(rest)
                    await self._session.run()
            except* RestrictedError:
                self._go_down(f"{RestrictedError()} {OFFLINE_HINT}")

    async def _start(self, rest: RestClient) -> "Session":
        selection, now = await self._discover(rest)
        self._idle_status = FeedStatus(name=NAME, state="connecting", clock=now)
        for complaint in selection.complaints:
            logger.warning("Skipping a symbol: %s", complaint)
        logger.info("Following %s on Binance", some_of(selection.symbols))
        return Session(
            self._options,
            self._sink,
            rest,
            proxy=self._proxy,
            selection=selection,
            last_stored=await self._sink.enroll(selection.symbols, now),
            now=now,
        )

    async def _discover(self, rest: RestClient) -> tuple[symbols.Selection, int]:
        """The symbols to follow and the exchange's time, however long it takes to get them."""
        backoff = Backoff(self._options.min_backoff, self._options.max_backoff)
        while True:
            try:
                selection = await self._select(rest)
                if selection.symbols:
                    return selection, await rest.time()
                reasons = some_of(selection.complaints, separator="; ")
                self._go_down(f"No symbol to follow: {reasons}. Change TICKWATCH_SYMBOLS.")
            except RetryableError as error:
                self._go_down(unreachable(f"{host_of(self._options.rest_url)}: {error}"))
            await asyncio.sleep(backoff.next())

    async def _select(self, rest: RestClient) -> symbols.Selection:
        listings = await rest.listings()
        if count := symbols.top_count(self._options.symbols):
            tickers, now = await rest.tickers(), await rest.time()
            return await symbols.busiest(count, listings, tickers, klines=rest.klines, now=now)
        return symbols.named(self._options.symbols, listings)

    def _go_down(self, detail: str) -> None:
        if detail != self._idle_status.detail:
            logger.error("%s", detail)
        self._session = None
        self._idle_status = FeedStatus(name=NAME, state="down", detail=detail)

    async def _report(self) -> None:
        reported, reported_at = None, 0.0
        while True:
            status = self._session.status() if self._session else self._idle_status
            gist = (status.state, status.detail, status.reconnects)
            if gist != reported or monotonic() - reported_at >= self._options.report_interval:
                reported, reported_at = gist, monotonic()
                await self._sink.report(status)
            await asyncio.sleep(self._options.poll_interval)


class Session:
    """The tasks that follow a fixed set of symbols, around one sequencer."""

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
        self._changed = asyncio.Event()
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
            Health(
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
            batch = self._sequencer.release(self._clock.ago(self._options.coalesce), monotonic())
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
                listings = await self._rest.listings()
            except RetryableError as error:
                logger.warning("Cannot check which symbols still trade: %s", error)
                continue
            served = {listing.symbol for listing in listings if listing.has_klines}
            self._sequencer.suspend(set(self._absent) - served)
            self._note_change()
