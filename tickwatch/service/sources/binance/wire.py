"""Binance's JSON, decoded. Unknown fields and events are ignored."""

from dataclasses import dataclass
from math import isfinite, nan
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.ticks import CANDLE

Bar = tuple[int, float, float, float, float, float, float, float]  # The fields of `CANDLE`.

T = TypeVar("T")

_END_OF_TIME = 10**13  # Later than this is microseconds or nonsense.


class MalformedError(ValueError):
    """A frame or a reply is not what Binance documents."""


@dataclass(frozen=True, slots=True)
class Kline:
    symbol: str
    event_time: int
    closed: bool
    bar: Bar


@dataclass(frozen=True, slots=True)
class Reply:
    """The answer to a SUBSCRIBE."""

    error: str | None = None


@dataclass(frozen=True, slots=True)
class Shutdown:
    """The server is about to restart."""


class Listing(msgspec.Struct, rename="camel"):
    symbol: str
    status: str
    base_asset: str = ""
    quote_asset: str = ""

    @property
    def has_klines(self) -> bool:
        return self.status in ("TRADING", "HALT", "END_OF_DAY")


class RateLimit(msgspec.Struct, rename="camel"):
    rate_limit_type: str
    interval: str
    interval_num: int
    limit: int


class ExchangeInfo(msgspec.Struct, rename="camel"):
    symbols: list[Listing]
    rate_limits: list[RateLimit] = []

    @property
    def weight_per_minute(self) -> int | None:
        wanted = ("REQUEST_WEIGHT", "MINUTE", 1)
        for rule in self.rate_limits:
            if (rule.rate_limit_type, rule.interval, rule.interval_num) == wanted:
                return rule.limit
        return None


class Ticker(msgspec.Struct, rename="camel"):
    symbol: str
    quote_volume: float


class ServerTime(msgspec.Struct, rename="camel"):
    server_time: Annotated[int, msgspec.Meta(ge=0, lt=_END_OF_TIME)]


class _Candle(msgspec.Struct, gc=False):
    time: int = msgspec.field(name="t")
    interval: str = msgspec.field(name="i")
    open: float = msgspec.field(name="o")
    high: float = msgspec.field(name="h")
    low: float = msgspec.field(name="l")
    close: float = msgspec.field(name="c")
    volume: float = msgspec.field(name="v")
    closed: bool = msgspec.field(name="x")


class _Frame(msgspec.Struct, gc=False):
    """A bare event, a wrapper around one, or a reply: nothing but the fields tells them apart."""

    data: "_Frame | None" = None
    event: str = msgspec.field(name="e", default="")
    event_time: int = msgspec.field(name="E", default=0)
    symbol: str = msgspec.field(name="s", default="")
    candle: _Candle | None = msgspec.field(name="k", default=None)
    id: int | str | None = None
    msg: str | None = None
    error: Any = None


class _Row(msgspec.Struct, array_like=True, gc=False):
    time: int
    open: float
    high: float
    low: float
    close: float
    volume: float


# Not strict, because Binance quotes its decimals.
_frames = msgspec.json.Decoder(_Frame, strict=False)
_rows = msgspec.json.Decoder(list[_Row], strict=False)


def is_open_kline(frame: bytes) -> bool:
    """Spot most of the traffic without decoding it. A miss costs only time."""
    return b'"x":false' in frame


def parse_frame(frame: bytes) -> Kline | Reply | Shutdown | None:
    try:
        outer = _frames.decode(frame)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise MalformedError(str(error)) from None
    event = outer.data or outer
    if event.event == "kline":
        return _kline(event)
    if event.event == "serverShutdown":
        return Shutdown()
    if refusal := outer.msg or outer.error:
        return Reply(str(refusal))
    return None if outer.id is None else Reply()


def _kline(event: _Frame) -> Kline | None:
    candle = event.candle
    if candle is None:
        raise MalformedError("a kline event has no kline")
    if candle.interval != "1m":
        return None
    if not 0 <= candle.time <= event.event_time < _END_OF_TIME:
        raise MalformedError("a kline's times are impossible")
    bar = (candle.time, candle.open, candle.high, candle.low, candle.close, candle.volume)
    if not all(map(isfinite, bar)):
        raise MalformedError("a kline holds a number that is not finite")
    return Kline(event.symbol, event.event_time, candle.closed, (*bar, nan, nan))


def parse_reply(shape: type[T], body: bytes) -> T:
    try:
        return msgspec.json.decode(body, type=shape, strict=False)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise MalformedError(str(error)) from None


def parse_klines(body: bytes) -> NDArray[np.void]:
    """The rows of `/api/v3/klines`. The last may still be open."""
    try:
        rows = np.array(
            [(*msgspec.structs.astuple(r), nan, nan) for r in _rows.decode(body)], CANDLE
        )
    except (ValueError, msgspec.DecodeError, OverflowError, RecursionError) as error:
        raise MalformedError(str(error)) from None
    times = rows["time"]
    if np.any(times[1:] <= times[:-1]) or np.any((times < 0) | (times >= _END_OF_TIME)):
        raise MalformedError("the klines' times are out of order or impossible")
    if not all(np.isfinite(rows[name]).all() for name in (CANDLE.names or ())[:6]):
        raise MalformedError("a kline holds a number that is not finite")
    return rows
