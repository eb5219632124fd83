"""Starts the feed, and reports on it whatever happens."""

import asyncio
import logging
from contextlib import aclosing
from time import monotonic

from tickwatch.service.addresses import choose_proxy, host_of
from tickwatch.service.pacing import Backoff
from tickwatch.service.sources.binance import symbols
from tickwatch.service.sources.binance.errors import RestrictedError, RetryableError
from tickwatch.service.sources.binance.options import BinanceOptions
from tickwatch.service.sources.binance.rest import RestClient
from tickwatch.service.sources.binance.session import Session
from tickwatch.service.sources.binance.status import NAME, OFFLINE_HINT, some_of, unreachable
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

    async def _start(self, rest: RestClient) -> Session:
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
            return symbols.busiest(count, listings, await rest.tickers())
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
