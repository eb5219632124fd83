"""Binance spot as a venue."""

from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

import httpx
import msgspec
import numpy as np
from numpy.typing import NDArray

from tickwatch.service.sources.binance import wire
from tickwatch.service.sources.binance.options import BinanceOptions
from tickwatch.service.sources.binance.weight import WeightLimiter
from tickwatch.service.sources.venue.adapter import Venue
from tickwatch.service.sources.venue.errors import RejectedError
from tickwatch.service.sources.venue.feed import VenueFeed
from tickwatch.service.sources.venue.messages import Listing, Message, Ticker
from tickwatch.service.sources.venue.options import VenueOptions

_ENVELOPE_BYTES = 64  # A SUBSCRIBE without its names, rounded up.


class Binance(Venue):
    name = "binance"
    stream_path = "/stream"
    lists_stocks = True
    elsewhere = (
        "To follow OKX instead, set TICKWATCH_SYMBOLS=okx:top:20 and restart. Or set "
        "TICKWATCH_BINANCE_WS_URL and TICKWATCH_BINANCE_REST_URL to hosts that serve it. In the US "
        "these are wss://stream.binance.us:9443 and https://api.binance.us; that is another "
        "exchange, so give it a data folder of its own."
    )
    api: ClassVar[str] = "/api/v3"
    channels: ClassVar[tuple[str, ...]] = ("kline_1m",)

    def __init__(self, options: VenueOptions) -> None:
        super().__init__(options)
        self._limiter = WeightLimiter(
            share=options.weight_share, probe_interval=options.weight_probe_interval
        )

    async def time(self) -> int:
        return await self._get(f"{self.api}/time", 1, wire.parse_time)

    async def listings(self) -> list[Listing]:
        try:
            return await self._listings(20, showPermissionSets="false")
        except RejectedError:  # The parameter saves megabytes, but Binance.US may not know it.
            return await self._listings(20)

    async def tickers(self) -> list[Ticker]:
        return await self._get(f"{self.api}/ticker/24hr", 80, wire.parse_tickers, type="MINI")

    async def klines(self, symbol: str, start: int, limit: int) -> NDArray[np.void]:
        return await self._klines(symbol, "1m", limit, startTime=start)

    async def hours(self, symbol: str, end: int, limit: int) -> NDArray[np.void]:
        return await self._klines(symbol, "1h", limit, endTime=end - 1)

    def subscriptions(self, symbols: Sequence[str]) -> Iterable[bytes]:
        names = [f"{symbol.lower()}@{channel}" for symbol in symbols for channel in self.channels]
        for number, chunk in enumerate(_chunks(names, self.options), start=1):
            yield msgspec.json.encode({"method": "SUBSCRIBE", "params": chunk, "id": number})

    def parse_frame(self, frame: bytes) -> Iterable[Message]:
        message = wire.parse_frame(frame)
        return (message,) if message else ()

    def is_open_kline(self, frame: bytes) -> bool:
        return wire.is_open_kline(frame)

    async def _listings(self, weight: int, **query: str) -> list[Listing]:
        path = f"{self.api}/exchangeInfo"
        listings, limit = await self._get(path, weight, wire.parse_exchange_info, **query)
        self._limiter.limit = limit or self._limiter.limit
        return listings

    async def _klines(
        self, symbol: str, interval: str, limit: int, **span: int
    ) -> NDArray[np.void]:
        query: dict[str, str | int] = {"symbol": symbol, "interval": interval, "limit": limit}
        path, weight = f"{self.api}/klines", self._kline_weight(limit)
        return await self._get(path, weight, wire.parse_klines, **query, **span)

    def _kline_weight(self, limit: int) -> int:
        return 2

    async def _wait_turn(self, path: str, weight: int) -> None:
        await self._limiter.spend(weight)

    def _note_reply(self, response: httpx.Response) -> None:
        used = response.headers.get("X-MBX-USED-WEIGHT-1M", "")
        if used.isdecimal():
            self._limiter.observe(int(used))


class BinanceFeed(VenueFeed):
    venue = Binance
    options = BinanceOptions


def _chunks(names: Sequence[str], options: VenueOptions) -> Iterator[list[str]]:
    chunk: list[str] = []
    size = _ENVELOPE_BYTES
    for name in names:
        cost = len(f'"{name}",'.encode())
        if len(chunk) == options.streams_per_subscribe or size + cost > options.max_subscribe_bytes:
            yield chunk
            chunk, size = [], _ENVELOPE_BYTES
        chunk.append(name)
        size += cost
    yield chunk
