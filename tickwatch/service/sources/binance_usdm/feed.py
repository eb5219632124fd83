"""Binance USD-M as a venue."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from tickwatch.service.pacing import Pacer
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.sources.binance import wire as spot_wire
from tickwatch.service.sources.binance.feed import Binance
from tickwatch.service.sources.binance_usdm import wire
from tickwatch.service.sources.binance_usdm.readings import OPEN_INTEREST_STEP, Reading, Readings
from tickwatch.service.sources.sink import TickSink
from tickwatch.service.sources.venue.clock import ExchangeClock
from tickwatch.service.sources.venue.feed import VenueFeed
from tickwatch.service.sources.venue.messages import Listing, Message, Ticker
from tickwatch.service.sources.venue.options import VenueOptions

_OPEN_INTEREST_PAGE = 500


@dataclass(frozen=True, kw_only=True)
class UsdmOptions(VenueOptions):
    title = "Binance USD-M"

    streams_per_connection: int = 66  # A symbol takes three, and Binance allows 200.
    page_rows: int = 499  # A longer page costs more than twice the weight.
    prime_interval: float = 0.5
    # History has limits of its own: 500 requests for funding in 5 minutes, and 1,000 for the rest.
    history_interval: float = 0.75
    open_interest_interval: float = 0.05  # So polling takes at most half the weight.
    funding_warm_up: int = 300 * DAY


class BinanceUsdm(Binance):
    name = "binance-usdm"
    # Without `/market`, a subscription is acknowledged and nothing comes.
    stream_path = "/market/stream"
    elsewhere = (
        "To follow OKX's perpetuals instead, name them: TICKWATCH_SYMBOLS=okx:BTC-USDT-SWAP."
    )
    lists_stocks = False  # Theirs is another type of contract, which is not ranked.
    api = "/fapi/v1"
    channels = ("kline_1m", "markPrice", "forceOrder")

    def __init__(self, options: UsdmOptions) -> None:
        super().__init__(options)
        self._history, self._polls = (
            Pacer(options.history_interval),
            Pacer(options.open_interest_interval),
        )
        self._readings = Readings(self, options, funding_warm_up=options.funding_warm_up)

    async def listings(self) -> list[Listing]:
        return await self._listings(1)

    async def tickers(self) -> list[Ticker]:
        return await self._get(f"{self.api}/ticker/24hr", 40, spot_wire.parse_tickers)

    def parse_frame(self, frame: bytes) -> Iterable[Message]:
        if not wire.is_about_positions(frame):
            return super().parse_frame(frame)
        if event := wire.parse_frame(frame):
            self._readings.receive(event)
        return ()

    async def follow_metrics(
        self, sink: TickSink, clock: ExchangeClock, symbols: Callable[[], Sequence[str]]
    ) -> None:
        await self._readings.run(sink, clock, symbols)

    async def funding_intervals(self) -> dict[str, int]:
        await self._history.wait()
        return await self._get(f"{self.api}/fundingInfo", 0, wire.parse_funding_intervals)

    async def funding_rates(self, symbol: str, start: int) -> list[Reading]:
        await self._history.wait()
        path, parse = f"{self.api}/fundingRate", wire.parse_funding_rates
        return await self._get(path, 0, parse, symbol=symbol, startTime=start, limit=1000)

    async def open_interest(self, symbol: str) -> Reading:
        await self._polls.wait()
        return await self._get(
            f"{self.api}/openInterest", 1, wire.parse_open_interest, symbol=symbol
        )

    async def past_open_interest(self, symbol: str, start: int, end: int) -> list[Reading]:
        found: list[Reading] = []
        span = _OPEN_INTEREST_PAGE * OPEN_INTEREST_STEP
        for first in range(start, end + 1, span):
            await self._history.wait()
            found += await self._get(
                "/futures/data/openInterestHist",
                0,
                wire.parse_past_open_interest,
                symbol=symbol,
                period="5m",
                startTime=first,
                endTime=min(first + span - 1, end + MINUTE),
                limit=_OPEN_INTEREST_PAGE,
            )
        return found

    def _kline_weight(self, limit: int) -> int:
        return 1 if limit < 100 else 2 if limit < 500 else 5


class UsdmFeed(VenueFeed):
    venue = BinanceUsdm
    options = UsdmOptions
