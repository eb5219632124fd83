"""Binance as a site on the simulator's server: its handshakes, and the REST calls."""

from collections.abc import Callable, Mapping

import msgspec
import numpy as np

from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.simulator.binance import wire
from tickwatch.service.simulator.binance.faults import Failure, Faults
from tickwatch.service.simulator.binance.limits import Limits, Traffic, WeightMeter
from tickwatch.service.simulator.binance.market import Market, Pair
from tickwatch.service.simulator.binance.stream import Stream
from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import Answer, Call, Socket

Query = Mapping[str, str]


class Exchange:
    def __init__(self, market: Market, clock: Clock, limits: Limits) -> None:
        self._market = market
        self._clock = clock
        self._limits = limits
        self._streams: set[Stream] = set()
        self.traffic = Traffic()
        self.faults = Faults(market, clock, self._streams)
        self._rest = RestApi(market, clock, limits, self.faults)

    def owns(self, call: Call) -> bool:
        if call.is_websocket:
            return call.path in ("/ws", "/stream") or call.path.startswith("/ws/")
        return call.path.startswith("/api/v3/")

    async def answer(self, call: Call, socket: Socket) -> Answer | None:
        self.traffic.requests[call.path] += 1
        if failure := self.faults.take_failure(call):
            answer = await _fail(failure, socket)
        elif call.is_websocket:
            return None
        else:
            answer = self._rest.answer(call)
        self.traffic.statuses[answer.status] += 1
        return answer

    async def converse(self, call: Call, socket: Socket) -> None:
        self.traffic.connections += 1
        stream = Stream(
            call,
            socket,
            market=self._market,
            clock=self._clock,
            limits=self._limits,
            faults=self.faults,
            traffic=self.traffic,
        )
        self._streams.add(stream)
        try:
            await stream.run()
        finally:
            self._streams.remove(stream)


async def _fail(failure: Failure, socket: Socket) -> Answer:
    if isinstance(failure.outcome, int):
        return wire.refusal(failure.outcome, failure.retry_after)
    if failure.outcome == "reset":
        socket.transport.abort()
    await socket.wait_closed()
    return wire.refusal(504)  # Nobody is left to read it.


class _BadRequestError(Exception):
    """Its arguments are Binance's error code and message."""


class RestApi:
    def __init__(self, market: Market, clock: Clock, limits: Limits, faults: Faults) -> None:
        self._market = market
        self._clock = clock
        self._limits = limits
        self._faults = faults
        self._meter = WeightMeter(limits, clock)
        self._routes: dict[str, tuple[int, Callable[[Query], object]]] = {
            "/api/v3/ping": (1, lambda _: {}),
            "/api/v3/time": (1, lambda _: {"serverTime": clock.now()}),
            "/api/v3/exchangeInfo": (20, self._exchange_info),
            "/api/v3/ticker/24hr": (80, self._tickers),
            "/api/v3/klines": (2, self._klines),
        }

    def answer(self, call: Call) -> Answer:
        if call.path not in self._routes:
            return wire.refusal(404)
        weight, route = self._routes[call.path]
        if route == self._tickers and "symbol" in call.query:
            weight = 2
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
            "limit": self._limits.weight,
        }
        symbols = [
            {
                "symbol": pair.symbol,
                "status": pair.status,
                "baseAsset": pair.base,
                "quoteAsset": pair.quote,
                "isSpotTradingAllowed": True,
                "filters": [],
            }
            for pair in self._chosen(query)
            if query.get("symbolStatus", pair.status) == pair.status
        ]
        return {
            "timezone": "UTC",
            "serverTime": self._clock.now(),
            "rateLimits": [weight_limit],
            "exchangeFilters": [],
            "symbols": [*symbols, *self._odd_entries()],
        }

    def _tickers(self, query: Query) -> object:
        tickers = [self._ticker(pair) for pair in self._chosen(query)]
        return tickers[0] if "symbol" in query else [*tickers, *self._odd_entries()]

    def _odd_entries(self) -> list[object]:
        return [{"symbol": "ODDUSDT", "status": None, "quoteVolume": ""}] * self._faults.odd_entries

    def _ticker(self, pair: Pair) -> object:
        now = self._clock.now()
        rows = pair.between(now - DAY, now - MINUTE + 1)
        prices = (
            (rows["open"][0], rows["high"].max(), rows["low"].min(), rows["close"][-1])
            if len(rows)
            else (0, 0, 0, 0)
        )
        names = ("openPrice", "highPrice", "lowPrice", "lastPrice")
        return {
            "symbol": pair.symbol,
            **{name: wire.decimal(float(price)) for name, price in zip(names, prices, strict=True)},
            "volume": f"{np.nansum(rows['volume']):.8f}",
            "quoteVolume": f"{np.nansum(rows['volume'] * rows['close']):.8f}",
            "openTime": now - DAY,
            "closeTime": now,
        }

    def _klines(self, query: Query) -> object:
        pair = self._pair(_required(query, "symbol"))
        if (interval := _required(query, "interval")) not in ("1m", "1h"):
            raise _BadRequestError(-1120, "Invalid interval.")
        now = self._clock.now() - self._faults.rest_lag
        start, end = _integer(query, "startTime", 0), _integer(query, "endTime", now)
        limit = min(max(_integer(query, "limit", 500), 1), 1000)
        page = slice(limit) if "startTime" in query else slice(-limit, None)
        if interval == "1h":
            hours = pair.hours(now)
            return wire.rest_rows(
                hours[(start <= hours["time"]) & (hours["time"] <= end)][page], HOUR
            )
        closed = pair.between(start, min(end, now - MINUTE) + 1)[page]
        unfinished = self._market.open_row(pair, now)
        unfinished = unfinished[(start <= unfinished["time"]) & (unfinished["time"] <= end)]
        return wire.rest_rows(np.concatenate([closed, unfinished])[page])

    def _chosen(self, query: Query) -> list[Pair]:
        if "symbol" in query:
            return [self._pair(query["symbol"])]
        if "symbols" not in query:
            return [p for p in self._market.pairs.values() if p.symbol not in self._faults.unlisted]
        try:
            names = msgspec.json.decode(query["symbols"], type=list[str])
        except msgspec.DecodeError:
            raise _illegal("symbols") from None
        return [self._pair(name) for name in names]

    def _pair(self, symbol: str) -> Pair:
        if symbol not in self._market.pairs:
            raise _BadRequestError(-1121, "Invalid symbol.")
        return self._market.pairs[symbol]


def _required(query: Query, name: str) -> str:
    if name not in query:
        raise _BadRequestError(
            -1102, f"Mandatory parameter '{name}' was not sent, was empty/null, or malformed."
        )
    return query[name]


def _integer(query: Query, name: str, default: int) -> int:
    if name not in query:
        return default
    if not query[name].isdecimal() or len(query[name]) > 18:
        raise _illegal(name)
    return int(query[name])


def _illegal(name: str) -> _BadRequestError:
    return _BadRequestError(-1100, f"Illegal characters found in parameter '{name}'.")
