"""A venue's feed: keeps a session running on the watchlist's symbols, and reports on it."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import aclosing, suppress
from functools import partial
from time import monotonic
from typing import ClassVar

from tickwatch.service.addresses import host_of
from tickwatch.service.pacing import Backoff
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.settings import Settings
from tickwatch.service.sources.sink import FeedMaker, FeedStatus, TickSink
from tickwatch.service.sources.venue.adapter import Venue
from tickwatch.service.sources.venue.errors import RestrictedError, RetryableError
from tickwatch.service.sources.venue.options import VenueOptions
from tickwatch.service.sources.venue.priming import Primer
from tickwatch.service.sources.venue.reorder import minute_of
from tickwatch.service.sources.venue.session import Session
from tickwatch.service.sources.venue.status import OFFLINE_HINT, some_of, unreachable
from tickwatch.service.sources.venue.symbols import Selection
from tickwatch.service.sources.venue.watchlist import Watchlist

logger = logging.getLogger(__name__)


class VenueFeed:
    """Appends each symbol's closed one-minute bars to a sink: once, in order and without holes.

    A subclass names its `venue` and its `options`. Until it is asked for a symbol, a feed opens no
    connection and reports no status.
    """

    venue: ClassVar[type[Venue]]
    options: ClassVar[type[VenueOptions]]

    def __init__(self, options: VenueOptions, sink: TickSink) -> None:
        self._options, self._sink, self._venue = options, sink, self.venue(options)
        self._watchlist = Watchlist(self._venue, sink)
        self._primer = Primer(self._venue, sink)
        self._session: Session | None = None
        self._complaints: Sequence[str] = ()
        self._status: FeedStatus | None = None  # While there is no session.
        self._in_use = asyncio.Event()

    @classmethod
    def configured(cls, settings: Settings) -> FeedMaker:
        return partial(cls, cls.options.of(settings, cls.venue.name))

    async def run(self) -> None:
        """Run until cancelled. Trouble with the exchange is reported, never raised."""
        if self._options.symbols:
            self._status = FeedStatus(name=self.venue.name, state="connecting")
            self._in_use.set()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._report())
            try:
                async with aclosing(self._venue):
                    while True:
                        await self._follow(*await self._wait_for_symbols())
            except* RestrictedError as refusal:
                self._go_down(f"{_first(refusal)} {OFFLINE_HINT}")

    async def _wait_for_symbols(self) -> tuple[Sequence[str], int]:
        """At least one symbol to follow and the exchange's time, however long that takes."""
        backoff = Backoff(self._options.min_backoff, self._options.max_backoff)
        while True:
            try:
                chosen = await self._watchlist.select()
            except RetryableError as error:
                host = host_of(self._options.rest_url)
                self._go_down(unreachable(self._venue.title, f"{host}: {error}"))
                await asyncio.sleep(backoff.next())
                continue
            if chosen is None or not (chosen[0].symbols or chosen[0].complaints):
                self._status = None
                await self._watchlist.wait_for_change()
                continue
            selection, now = chosen
            if selection.symbols:
                self._note_complaints(selection)
                return selection.symbols, now
            reasons = some_of(selection.complaints, separator="; ")
            self._go_down(f"No symbol to follow: {reasons}. Change TICKWATCH_SYMBOLS.")
            with suppress(TimeoutError):
                async with asyncio.timeout(backoff.next()):
                    await self._watchlist.wait_for_change()

    async def _follow(self, symbols: Sequence[str], now: int) -> None:
        """Run a session until the watchlist is empty."""
        starts, known = await self._enroll(symbols, now)
        if known:
            self._primer.prime_later(known)
        else:
            self._status = FeedStatus(name=self.venue.name, state="warming", clock=now, progress=0)
            self._in_use.set()
            await self._primer.prime_now(starts)
        # Symbols with stored bars do not wait for the hours of the others, which join below.
        session = Session(self._venue, self._sink, known or starts, now=now, warming=not known)
        self._session = session
        self._in_use.set()
        async with asyncio.TaskGroup() as tasks:
            running = tasks.create_task(session.run(self._primer))
            while symbols:
                if set(symbols) != set(session.symbols):
                    await self._change(session, symbols)
                symbols = await self._next_symbols(session)
            running.cancel()
        self._session, self._status = None, None
        await self._sink.enroll([], session.clock.now)

    async def _change(self, session: Session, symbols: Sequence[str]) -> None:
        starts, known = await self._enroll(symbols, session.clock.now)
        joining = starts.keys() - set(session.symbols)
        await self._primer.prime_now({s: starts[s] for s in symbols if s in joining - known.keys()})
        self._primer.prime_later({s: start for s, start in known.items() if s in joining})
        session.follow(starts)

    async def _enroll(
        self, symbols: Sequence[str], now: int
    ) -> tuple[dict[str, int], dict[str, int]]:
        """The first minute wanted of every symbol, and the same for those with stored bars."""
        logger.info("Following %s on %s", some_of(symbols), self._venue.title)
        last = await self._sink.enroll(symbols, now)
        known = {symbol: minute_of(last[symbol] + MINUTE) for symbol in symbols if symbol in last}
        warm_up = minute_of(max(0, now - self._options.warm_up))
        return dict.fromkeys(symbols, warm_up) | known, known

    async def _next_symbols(self, session: Session) -> Sequence[str]:
        """Wait until the watchlist may have changed. The session goes on meanwhile."""
        await self._watchlist.wait_for_change(session.clock)
        backoff = Backoff(self._options.min_backoff, self._options.max_backoff)
        while True:
            try:
                selection, _ = await self._watchlist.select() or (Selection([]), 0)
            except RetryableError as error:
                logger.warning("Cannot choose %s's symbols again: %s", self._venue.title, error)
                await asyncio.sleep(backoff.next())
            else:
                self._note_complaints(selection)
                return selection.symbols

    def _note_complaints(self, selection: Selection) -> None:
        for complaint in selection.complaints:
            if complaint not in self._complaints:
                logger.warning("Skipping a symbol on %s: %s", self._venue.title, complaint)
        self._complaints = selection.complaints

    def _go_down(self, detail: str) -> None:
        if self._status is None or detail != self._status.detail:
            logger.error("%s", detail)
        self._session = None
        self._status = FeedStatus(name=self.venue.name, state="down", detail=detail)
        self._in_use.set()

    async def _report(self) -> None:
        await self._in_use.wait()
        reported, reported_at = None, 0.0
        while True:
            status = self._session.status(self._complaints) if self._session else self._status
            gist = status and (status.state, status.detail, status.reconnects)
            if gist != reported or monotonic() - reported_at >= self._options.report_interval:
                reported, reported_at = gist, monotonic()
                await self._sink.report(status)
            await asyncio.sleep(self._options.poll_interval)


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
