"""Binance USD-M as a site: spot's protocol on other paths, and what only futures have."""

from collections.abc import Iterable, Mapping
from typing import ClassVar

from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.simulator.binance.exchange import Binance, Query, integer, required
from tickwatch.service.simulator.binance.stream import BinanceStream
from tickwatch.service.simulator.binance_usdm.positions import Positions
from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import Call, Socket
from tickwatch.service.simulator.venue.exchange import Exchange
from tickwatch.service.simulator.venue.limits import Limits
from tickwatch.service.simulator.venue.market import Market, decimal
from tickwatch.service.simulator.venue.stream import Stream

_MARK_INTERVAL = 20_000


class _FuturesStream(BinanceStream):
    def __init__(self, call: Call, socket: Socket, exchange: Exchange) -> None:
        super().__init__(call, socket, exchange)
        assert isinstance(exchange, BinanceUsdm)
        self._positions, self._marked = exchange.positions, 0

    def _extras(self) -> Iterable[bytes]:
        now = self._played
        for pair in self._pairs("forceOrder") if now % MINUTE == 0 else ():
            positions = self._positions[pair.symbol]
            if forced := positions.liquidation(now):
                price, size = decimal(positions.price(now)), decimal(forced[1])
                order = {"s": pair.symbol, "S": forced[0], "ap": price, "z": size, "T": now - 1}
                event = {"e": "forceOrder", "E": now, "o": order}
                yield self._frame(f"{pair.symbol.lower()}@forceOrder", event)
        if now - self._marked < _MARK_INTERVAL:
            return
        self._marked = now
        for pair in self._pairs("markPrice"):
            positions = self._positions[pair.symbol]
            event = {
                "e": "markPriceUpdate",
                "E": now,
                "s": pair.symbol,
                "p": decimal(positions.price(now)),
                "r": decimal(positions.funding(now)),
                "T": (now // positions.funding_interval + 1) * positions.funding_interval,
            }
            yield self._frame(f"{pair.symbol.lower()}@markPrice", event)


class BinanceUsdm(Binance):
    stream: ClassVar[type[Stream]] = _FuturesStream
    usual_limits = Limits(weight=2_400, messages_per_second=10, streams=200, ping_interval=180.0)
    _kind: ClassVar[Mapping[str, object]] = {"contractType": "PERPETUAL"}

    def __init__(self, market: Market, clock: Clock, limits: Limits | None = None) -> None:
        super().__init__(market, clock, limits)
        self.positions = {symbol: Positions(pair) for symbol, pair in market.pairs.items()}
        self._routes = {
            "/fapi/v1/time": self._routes["/api/v3/time"],
            "/fapi/v1/exchangeInfo": (1, self._exchange_info),
            "/fapi/v1/ticker/24hr": (40, self._tickers),
            "/fapi/v1/klines": (1, self._klines),
            "/fapi/v1/openInterest": (1, self._open_interest),
            "/fapi/v1/fundingRate": (0, self._funding_rates),
            "/fapi/v1/fundingInfo": (0, self._funding_info),
            "/futures/data/openInterestHist": (0, self._open_interest_history),
        }

    def owns(self, call: Call) -> bool:
        return call.path.startswith("/market/" if call.is_websocket else ("/fapi/", "/futures/"))

    def _weight(self, call: Call) -> int:
        limit = call.query.get("limit", "500")
        if call.path.endswith("/klines") and limit.isdecimal() and len(limit) < 9:
            return 1 if int(limit) < 100 else 2 if int(limit) < 500 else 5
        return self._routes[call.path][0]

    def _open_interest(self, query: Query) -> object:
        symbol, now = self._pair(required(query, "symbol")).symbol, self.clock.now()
        amount = float(self.positions[symbol].open_interest(now))
        return {"openInterest": decimal(amount), "symbol": symbol, "time": now}

    def _open_interest_history(self, query: Query) -> object:
        symbol, now = self._pair(required(query, "symbol")).symbol, self.clock.now()
        start, end = integer(query, "startTime", 0), min(integer(query, "endTime", now), now)
        times = self.positions[symbol].marks(5 * MINUTE, max(start, now - 30 * DAY), end)
        times = times[-min(max(integer(query, "limit", 30), 1), 500) :]
        amounts = self.positions[symbol].open_interest(times)
        return [
            {"symbol": symbol, "sumOpenInterest": decimal(amount), "timestamp": time}
            for time, amount in zip(times.tolist(), amounts.tolist(), strict=True)
        ]

    def _funding_rates(self, query: Query) -> object:
        symbol, now = self._pair(required(query, "symbol")).symbol, self.clock.now()
        positions, limit = self.positions[symbol], min(integer(query, "limit", 100), 1000)
        times = positions.marks(positions.funding_interval, integer(query, "startTime", 0), now)
        return [
            {"symbol": symbol, "fundingRate": decimal(positions.funding(t)), "fundingTime": t + 3}
            for t in times[:limit].tolist()
        ]

    def _funding_info(self, query: Query) -> object:
        return [
            {"symbol": symbol, "fundingIntervalHours": positions.funding_interval // HOUR}
            for symbol, positions in self.positions.items()
            if positions.funding_interval != 8 * HOUR
        ]
