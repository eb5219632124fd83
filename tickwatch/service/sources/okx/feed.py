"""OKX as a venue."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import msgspec
import numpy as np
from numpy.typing import NDArray

from tickwatch.service.pacing import Pacer
from tickwatch.service.schema.ticks import CANDLE, HOUR, MINUTE
from tickwatch.service.sources.okx import wire
from tickwatch.service.sources.venue.adapter import Venue
from tickwatch.service.sources.venue.feed import VenueFeed
from tickwatch.service.sources.venue.messages import Bar, Listing, Message, Ticker
from tickwatch.service.sources.venue.options import VenueOptions

_RECENT, _HISTORY = "/api/v5/market/candles", "/api/v5/market/history-candles"
_RECENT_ROWS = 1_400  # It holds the last 1,440.
_PAGE_ROWS = 300
# Requests allowed in a window, for each path. The lowest of the others is the time's.
_ALLOWED, _LEAST_ALLOWED = {_RECENT: 40, _HISTORY: 20}, 10


@dataclass(frozen=True, kw_only=True)
class OkxOptions(VenueOptions):
    title = "OKX"

    max_rest_lag: int = 0  # REST flags its closed rows.
    stale_after: int = 150_000  # A frame tells only which minute it is from.
    clock_interval: float = 2.0
    ping_interval: float = 15.0  # 30 seconds of silence end a connection.
    refusal_pause: float = 5.0
    rate_window: float = 2.0
    streams_per_connection: int = 200
    page_rows: int = _PAGE_ROWS


class Okx(Venue):
    name = "okx"
    stream_path = "/ws/v5/business"
    keepalive = "ping"
    elsewhere = (
        "Set TICKWATCH_OKX_WS_URL and TICKWATCH_OKX_REST_URL to hosts that serve it, and restart: "
        "wss://wsus.okx.com and https://us.okx.com in the US, or wss://wseea.okx.com and "
        "https://eea.okx.com in the EEA."
    )

    def __init__(self, options: OkxOptions) -> None:
        super().__init__(options)
        self._window = options.rate_window / options.weight_share
        self._pacers: dict[str, Pacer] = {}
        self._now = 0  # The time, as last asked.
        self._listed_at: dict[str, int] = {}

    async def time(self) -> int:
        self._now = await self._get("/api/v5/public/time", 1, wire.parse_time)
        return self._now

    async def listings(self) -> list[Listing]:
        path, found = "/api/v5/public/instruments", []
        for kind in ("SPOT", "SWAP"):
            found += await self._get(path, 1, wire.parse_instruments, instType=kind)
        self._listed_at = {listing.symbol: time for listing, time in found}
        return [listing for listing, _ in found]

    async def tickers(self) -> list[Ticker]:
        return await self._get("/api/v5/market/tickers", 1, wire.parse_tickers, instType="SPOT")

    async def klines(self, symbol: str, start: int, limit: int) -> NDArray[np.void]:
        """OKX gives a span's newest rows, so this walks forward in spans that fit one page."""
        found: list[tuple[Bar, bool]] = []
        first = max(start, self._listed_at.get(symbol, 0) // MINUTE * MINUTE)
        while len(found) < limit and first <= self._now:
            end = (
                first + (_PAGE_ROWS if found or first > start else min(limit, _PAGE_ROWS)) * MINUTE
            )
            path = _RECENT if first >= self._now - _RECENT_ROWS * MINUTE else _HISTORY
            found += await self._page(path, symbol, "1m", before=max(first - 1, 0), after=end)
            first = end
        while found and not found[-1][1]:
            found.pop()
        return np.array([bar for bar, _ in found[:limit]], CANDLE)

    async def hours(self, symbol: str, end: int, limit: int) -> NDArray[np.void]:
        bars: list[Bar] = []
        while len(bars) < limit:
            page = await self._page(_HISTORY, symbol, "1H", after=bars[0][0] if bars else end)
            older = [bar for bar, _ in page if bar[0] + HOUR <= (bars[0][0] if bars else end)]
            bars = older + bars
            if len(older) < _PAGE_ROWS:
                break
        return np.array(bars[-limit:], CANDLE)

    def subscriptions(self, symbols: Sequence[str]) -> Iterable[bytes]:
        """One request, since 200 names are far below its 64 kB and requests are rationed."""
        channels = [{"channel": wire.CHANNEL, "instId": symbol} for symbol in symbols]
        return [msgspec.json.encode({"op": "subscribe", "args": channels})]

    def parse_frame(self, frame: bytes) -> Iterable[Message]:
        return wire.parse_frame(frame)

    def is_open_kline(self, frame: bytes) -> bool:
        return wire.is_open_kline(frame)

    async def _page(self, path: str, symbol: str, bar: str, **span: int) -> list[tuple[Bar, bool]]:
        """`after` selects older rows and `before` newer, both exclusive."""
        parse = partial(wire.parse_candles, symbol)
        return await self._get(path, 1, parse, instId=symbol, bar=bar, limit=_PAGE_ROWS, **span)

    async def _wait_turn(self, path: str, weight: int) -> None:
        interval = self._window / _ALLOWED.get(path, _LEAST_ALLOWED)
        await self._pacers.setdefault(path, Pacer(interval)).wait()


class OkxFeed(VenueFeed):
    venue = Okx
    options = OkxOptions
