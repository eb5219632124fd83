"""The symbols to follow now: the setting's, with the user's changes, chosen again each day."""

import asyncio

from tickwatch.service.schema.ticks import DAY
from tickwatch.service.sources.sink import Choices, TickSink
from tickwatch.service.sources.venue import symbols
from tickwatch.service.sources.venue.adapter import Venue
from tickwatch.service.sources.venue.clock import ExchangeClock
from tickwatch.service.sources.venue.messages import Listing
from tickwatch.service.sources.venue.symbols import Selection, Wanted


class Watchlist:
    def __init__(self, venue: Venue, sink: TickSink) -> None:
        self._venue, self._sink = venue, sink
        self._wanted = Wanted.parse(venue.options.symbols)
        self._choices: Choices | None = None
        self._ranked = Selection([])  # What `top:N` or `all` stands for.
        self._ranked_at: int | None = None

    async def select(self) -> tuple[Selection, int] | None:
        """The symbols, and the exchange's time. None, with no request made, if none is asked for.

        Raises `RetryableError`.
        """
        self._choices = choices = await self._sink.choices()
        wanted = self._wanted
        unwanted = wanted.excluded | {symbol.upper() for symbol in choices.removed}
        asked = [name for name in wanted.names if name not in unwanted] + sorted(choices.added)
        if not (asked or wanted.top or wanted.everything):
            return None
        listings, now = await self._venue.listings(), await self._venue.time()
        if self._ranked_at is None or now - self._ranked_at >= DAY:
            allowed = [each for each in listings if each.symbol.upper() not in wanted.excluded]
            self._ranked, self._ranked_at = await self._rank(allowed, now), now
        named = symbols.named(asked, listings)
        ranked = [symbol for symbol in self._ranked.symbols if symbol.upper() not in unwanted]
        complaints = [
            *self._ranked.complaints,
            *named.complaints,
            *symbols.unknown_exclusions(wanted.excluded, listings),
        ]
        return Selection(list(dict.fromkeys([*ranked, *named.symbols])), complaints), now

    async def wait_for_change(self, clock: ExchangeClock | None = None) -> None:
        """Return when the user changes the list, or a day has passed on the exchange's clock."""
        changed = asyncio.ensure_future(self._sink.choices(self._choices))
        try:
            while clock and not changed.done():
                if clock.now - (self._ranked_at or 0) >= DAY:
                    return
                await asyncio.wait([changed], timeout=self._venue.options.report_interval)
            await changed
        finally:
            changed.cancel()

    async def _rank(self, listings: list[Listing], now: int) -> Selection:
        if self._wanted.everything:
            return Selection([listing.symbol for listing in listings if listing.is_usdt_pair])
        if not self._wanted.top:
            return Selection([])
        tickers = await self._venue.tickers()
        klines = self._venue.klines if self._venue.lists_stocks else None
        top = await symbols.busiest(self._wanted.top, listings, tickers, klines=klines, now=now)
        # A coin that has dropped out stays for another day if it is in an open incident.
        held = await self._sink.in_incidents() - set(top.symbols)
        kept = [each.symbol for each in listings if each.symbol in held and each.is_usdt_pair]
        return Selection([*top.symbols, *kept], top.complaints)
