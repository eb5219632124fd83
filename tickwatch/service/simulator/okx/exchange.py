"""OKX as a site on the simulator's server: its candle stream, and the REST calls."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from time import monotonic
from typing import ClassVar

import msgspec
import numpy as np

from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import Answer, Call, Socket
from tickwatch.service.simulator.venue.exchange import Exchange
from tickwatch.service.simulator.venue.limits import Limits
from tickwatch.service.simulator.venue.market import Market, Pair, Row, decimal, split_symbol
from tickwatch.service.simulator.venue.stream import Stream

Query = Mapping[str, str]

_CHANNEL = "candle1m"
_CONTRACT = 0.01  # Of the base asset.
_RECENT_ROWS = 1_440


def _row(pair: Pair, row: Row, *, closed: bool) -> list[str]:
    time, *prices, base = row[:6]
    quote = base * row[4]
    volumes = (base / _CONTRACT, base, quote) if _is_swap(pair) else (base, quote, quote)
    return [str(int(time)), *map(decimal, (*prices, *volumes)), str(int(closed))]


def _is_swap(pair: Pair) -> bool:
    return pair.symbol.endswith("-SWAP")


class _OkxStream(Stream):
    def __init__(self, call: Call, socket: Socket, exchange: Exchange) -> None:
        super().__init__(call, socket, exchange)
        self._has_candles = call.path.endswith("/business")
        self._spoke_at = monotonic()

    def _obey(self, message: bytes) -> Iterable[bytes]:
        self._spoke_at = monotonic()
        if message == b"ping":
            return [b"pong"]
        try:
            request = msgspec.json.decode(message)
        except (ValueError, msgspec.DecodeError, RecursionError):
            request = None
        match request:
            case {"op": "subscribe"} if self._faults.ignored_subscribes:
                self._faults.ignored_subscribes -= 1
                return []
            case {"op": "subscribe" | "unsubscribe" as op, "args": list(channels)}:
                return [msgspec.json.encode(self._change(op, channel)) for channel in channels]
        return [msgspec.json.encode({"event": "error", "code": "60012", "msg": "Illegal request"})]

    def _change(self, op: str, channel: object) -> object:
        match channel:
            case {"channel": "candle1m", "instId": str(name)} if (
                self._has_candles and name in self._market.pairs
            ):
                self._names.pop(name, None)
                if op == "subscribe":
                    self._names[name] = None
                return {"event": op, "arg": channel, "connId": "simulated"}
        return {"event": "error", "code": "60018", "msg": f"Wrong URL or channel: {channel}"}

    async def _ping(self) -> None:
        """OKX sends no pings. It ends a connection that has been silent both ways."""
        while True:
            await asyncio.sleep(self._limits.pong_timeout / 10)
            is_quiet = self.stalled or not self._names
            if is_quiet and monotonic() - self._spoke_at > self._limits.pong_timeout:
                return self._expel("No data received in 30s")

    def _pairs(self) -> list[Pair]:
        return [self._market.pairs[name] for name in self._names]

    def _kline(self, pair: Pair, row: Row, now: int, *, closed: bool) -> bytes:
        channel = {"channel": _CHANNEL, "instId": pair.symbol}
        return msgspec.json.encode({"arg": channel, "data": [_row(pair, row, closed=closed)]})

    def _shutdown_notice(self) -> bytes:
        notice = {"event": "notice", "code": "64008", "msg": "The connection will soon be closed."}
        return msgspec.json.encode(notice)


class _RefusedError(Exception):
    """Its arguments are OKX's error code and message."""


class Okx(Exchange):
    """Of `Limits`, `weight` is the requests for history in a window. Other paths go by that."""

    stream: ClassVar[type[Stream]] = _OkxStream
    usual_limits = Limits(
        weight=20,
        weight_window=2.0,
        messages_per_second=1_000,
        message_bytes=65_536,
        pong_timeout=30.0,
        connection_lifetime=365 * 86_400.0,
    )

    def __init__(self, market: Market, clock: Clock, limits: Limits | None = None) -> None:
        super().__init__(market, clock, limits)
        self._asked: defaultdict[str, deque[float]] = defaultdict(deque)
        # Each path's limit as a multiple of history's, and what answers it.
        self._routes: dict[str, tuple[float, Callable[[Query], object]]] = {
            "/api/v5/public/time": (0.5, lambda _: [{"ts": str(clock.now())}]),
            "/api/v5/public/instruments": (1, self._instruments),
            "/api/v5/market/tickers": (1, self._tickers),
            "/api/v5/market/candles": (2, lambda query: self._candles(query, _RECENT_ROWS)),
            "/api/v5/market/history-candles": (1, self._candles),
        }

    @staticmethod
    def spell(symbol: str) -> str:
        base, quote = split_symbol(symbol)
        return f"{base}-{quote or 'USDT'}"

    def owns(self, call: Call) -> bool:
        return call.path.startswith("/ws/v5/" if call.is_websocket else "/api/v5/")

    def _refusal(self, status: int, retry_after: int | None = None) -> Answer:
        """With status 200 it is busy, which only the body tells."""
        code, text = ("50011", "Too Many Requests") if status == 429 else ("50013", "Busy")
        answer = Answer.json({"code": code, "msg": text, "data": []}, status)
        if retry_after is not None:
            answer.headers["Retry-After"] = str(retry_after)
        return answer

    def _rest(self, call: Call) -> Answer:
        if call.path not in self._routes:
            return self._refusal(404)
        (share, route), asked = self._routes[call.path], self._asked[call.path]
        while asked and asked[0] <= monotonic() - self.limits.weight_window:
            asked.popleft()
        try:
            if len(asked) >= share * self.limits.weight:
                self.traffic.expulsions["Too many requests"] += 1
                raise _RefusedError("50011", "Too Many Requests")
            asked.append(monotonic())
            return Answer.json({"code": "0", "msg": "", "data": route(call.query)})
        except _RefusedError as error:
            return Answer.json({"code": error.args[0], "msg": error.args[1], "data": []})

    def _of_kind(self, query: Query) -> list[Pair]:
        if (kind := query.get("instType")) not in ("SPOT", "SWAP"):
            raise _RefusedError("51000", "Parameter instType error")
        listed = (p for p in self.market.pairs.values() if p.symbol not in self.faults.unlisted)
        return [pair for pair in listed if _is_swap(pair) == (kind == "SWAP")]

    def _with_odd_entry(self, entries: list[dict[str, str]]) -> object:
        return [*entries, *[{"instId": None}] * (self.faults.odd_entries and bool(entries))]

    def _instruments(self, query: Query) -> object:
        return self._with_odd_entry(
            [
                {
                    "instId": pair.symbol,
                    "instType": query["instType"],
                    "state": "live" if pair.status == "TRADING" else "suspend",
                    "listTime": "",
                }
                for pair in self._of_kind(query)
            ]
        )

    def _tickers(self, query: Query) -> object:
        now, tickers = self.clock.now(), []
        for pair in self._of_kind(query):
            rows = pair.between(now - DAY, now - MINUTE + 1)
            volume = np.nansum(rows["volume"] * (1 if _is_swap(pair) else rows["close"]))
            high, low = (rows["high"].max(), rows["low"].min()) if len(rows) else (0, 0)
            figures = {"volCcy24h": volume, "high24h": high, "low24h": low}
            tickers.append(
                {"instId": pair.symbol} | {k: decimal(float(v)) for k, v in figures.items()}
            )
        return self._with_odd_entry(tickers)

    def _candles(self, query: Query, kept: int = 2**40) -> object:
        """Newest first. `after` selects older rows and `before` newer, both exclusive."""
        if (pair := self.market.pairs.get(query.get("instId", ""))) is None:
            raise _RefusedError("51001", "Instrument ID doesn't exist.")
        if (interval := {"1m": MINUTE, "1H": HOUR}.get(query.get("bar", "1m"))) is None:
            raise _RefusedError("51000", "Parameter bar error")
        now, limit = self.clock.now() - self.faults.rest_lag, _integer(query, "limit", 100)
        start = max(_integer(query, "before", -1) + 1, now - kept * interval)
        end = _integer(query, "after", now + 1)
        if interval == HOUR:
            rows = pair.hours(now)
        else:
            closed = pair.between(start, min(end, now - MINUTE + 1))
            rows = np.concatenate([closed, self.market.open_row(pair, now)])
        rows = rows[(start <= rows["time"]) & (rows["time"] < end)][::-1][: min(limit, 300)]
        return [_row(pair, row, closed=row[0] + interval <= now) for row in rows.tolist()]


def _integer(query: Query, name: str, default: int) -> int:
    if name not in query:
        return default
    if not query[name].isdecimal() or len(query[name]) > 18:
        raise _RefusedError("51000", f"Parameter {name} error")
    return int(query[name])
