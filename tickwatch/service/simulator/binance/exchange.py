"""Binance as a site on the simulator's server: its handshakes, and the REST calls."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import msgspec
import numpy as np

from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.simulator.binance import wire
from tickwatch.service.simulator.binance.stream import BinanceStream
from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import Answer, Call
from tickwatch.service.simulator.venue.exchange import Exchange
from tickwatch.service.simulator.venue.limits import Limits, WeightMeter
from tickwatch.service.simulator.venue.market import Market, Pair, decimal
from tickwatch.service.simulator.venue.stream import Stream

Query = Mapping[str, str]


class _BadRequestError(Exception):
    """Its arguments are Binance's error code and message."""


class Binance(Exchange):
    stream: ClassVar[type[Stream]] = BinanceStream
    _kind: ClassVar[Mapping[str, object]] = {"isSpotTradingAllowed": True}

    def __init__(self, market: Market, clock: Clock, limits: Limits | None = None) -> None:
        super().__init__(market, clock, limits)
        self._meter = WeightMeter(self.limits, clock)
        # Each path's weight, and what answers it.
        self._routes: dict[str, tuple[int, Callable[[Query], object]]] = {
            "/api/v3/ping": (1, lambda _: {}),
            "/api/v3/time": (1, lambda _: {"serverTime": clock.now()}),
            "/api/v3/exchangeInfo": (20, self._exchange_info),
            "/api/v3/ticker/24hr": (80, self._tickers),
            "/api/v3/klines": (2, self._klines),
        }

    def owns(self, call: Call) -> bool:
        if call.is_websocket:
            return call.path in ("/ws", "/stream") or call.path.startswith("/ws/")
        return call.path.startswith("/api/v3/")

    def _refusal(self, status: int, retry_after: int | None = None) -> Answer:
        return wire.refusal(status, retry_after)

    def _weight(self, call: Call) -> int:
        is_one_ticker = call.path.endswith("/ticker/24hr") and "symbol" in call.query
        return 2 if is_one_ticker else self._routes[call.path][0]

    def _rest(self, call: Call) -> Answer:
        if call.path not in self._routes:
            return wire.refusal(404)
        weight, route = self._weight(call), self._routes[call.path][1]
        if refused := self._meter.charge(weight):
            answer = wire.refusal(*refused)
        else:
            try:
                answer = Answer.json(route(call.query))
            except _BadRequestError as error:
                answer = wire.error(*error.args)
        answer.headers["X-MBX-USED-WEIGHT-1M"] = str(self._meter.used)
        return answer

    def _exchange_info(self, query: Query) -> object:
        weight_limit = {
            "rateLimitType": "REQUEST_WEIGHT",
            "interval": "MINUTE",
            "intervalNum": 1,
            "limit": self.limits.weight,
        }
        symbols = [
            {
                "symbol": pair.symbol,
                "status": pair.status,
                "baseAsset": pair.base,
                "quoteAsset": pair.quote,
                **self._kind,
                "filters": [],
            }
            for pair in self._chosen(query)
            if query.get("symbolStatus", pair.status) == pair.status
        ]
        return {
            "timezone": "UTC",
            "serverTime": self.clock.now(),
            "rateLimits": [weight_limit],
            "exchangeFilters": [],
            "symbols": [*symbols, *self._odd_entries()],
        }

    def _tickers(self, query: Query) -> object:
        tickers = [self._ticker(pair) for pair in self._chosen(query)]
        return tickers[0] if "symbol" in query else [*tickers, *self._odd_entries()]

    def _odd_entries(self) -> list[object]:
        return [{"symbol": "ODDUSDT", "status": None, "quoteVolume": ""}] * self.faults.odd_entries

    def _ticker(self, pair: Pair) -> object:
        now = self.clock.now()
        rows = pair.between(now - DAY, now - MINUTE + 1)
        prices = (
            (rows["open"][0], rows["high"].max(), rows["low"].min(), rows["close"][-1])
            if len(rows)
            else (0, 0, 0, 0)
        )
        names = ("openPrice", "highPrice", "lowPrice", "lastPrice")
        return {
            "symbol": pair.symbol,
            **{name: decimal(float(price)) for name, price in zip(names, prices, strict=True)},
            "volume": f"{np.nansum(rows['volume']):.8f}",
            "quoteVolume": f"{np.nansum(rows['volume'] * rows['close']):.8f}",
            "openTime": now - DAY,
            "closeTime": now,
        }

    def _klines(self, query: Query) -> object:
        pair = self._pair(required(query, "symbol"))
        if (interval := required(query, "interval")) not in ("1m", "1h"):
            raise _BadRequestError(-1120, "Invalid interval.")
        now = self.clock.now() - self.faults.rest_lag
        start, end = integer(query, "startTime", 0), integer(query, "endTime", now)
        limit = min(max(integer(query, "limit", 500), 1), 1000)
        page = slice(limit) if "startTime" in query else slice(-limit, None)
        if interval == "1h":
            hours = pair.hours(now)
            return wire.rest_rows(
                hours[(start <= hours["time"]) & (hours["time"] <= end)][page], HOUR
            )
        closed = pair.between(start, min(end, now - MINUTE) + 1)[page]
        unfinished = self.market.open_row(pair, now)
        unfinished = unfinished[(start <= unfinished["time"]) & (unfinished["time"] <= end)]
        return wire.rest_rows(np.concatenate([closed, unfinished])[page])

    def _chosen(self, query: Query) -> list[Pair]:
        if "symbol" in query:
            return [self._pair(query["symbol"])]
        if "symbols" not in query:
            return [p for p in self.market.pairs.values() if p.symbol not in self.faults.unlisted]
        try:
            names = msgspec.json.decode(query["symbols"], type=list[str])
        except msgspec.DecodeError:
            raise _illegal("symbols") from None
        return [self._pair(name) for name in names]

    def _pair(self, symbol: str) -> Pair:
        if symbol not in self.market.pairs:
            raise _BadRequestError(-1121, "Invalid symbol.")
        return self.market.pairs[symbol]


def required(query: Query, name: str) -> str:
    if name not in query:
        raise _BadRequestError(
            -1102, f"Mandatory parameter '{name}' was not sent, was empty/null, or malformed."
        )
    return query[name]


def integer(query: Query, name: str, default: int) -> int:
    if name not in query:
        return default
    if not query[name].isdecimal() or len(query[name]) > 18:
        raise _illegal(name)
    return int(query[name])


def _illegal(name: str) -> _BadRequestError:
    return _BadRequestError(-1100, f"Illegal characters found in parameter '{name}'.")
