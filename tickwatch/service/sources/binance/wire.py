"""Decodes Binance's stream frames and REST replies. Unknown fields and events are ignored."""

import sys
from dataclasses import dataclass
from functools import partial
from math import nan
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct, field
from numpy.typing import NDArray

from tickwatch.service.schema.ticks import CANDLE
from tickwatch.service.sources.decoding import NULL, MalformedError, decode, optional, readable

Bar = tuple[int, float, float, float, float, float, float, float]  # The fields of `CANDLE`.

_Time = Annotated[int, Meta(ge=0, lt=10**13)]  # A later one is in microseconds, or nonsense.
_Amount = Annotated[float, Meta(ge=0, le=sys.float_info.max)]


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


@dataclass(frozen=True, slots=True)
class Listing:
    symbol: str
    status: str
    base_asset: str = ""
    quote_asset: str = ""

    @property
    def has_klines(self) -> bool:
        return self.status in ("TRADING", "HALT", "END_OF_DAY")


@dataclass(frozen=True, slots=True)
class Ticker:
    """A symbol's last 24 hours. A price is NaN where the reply has none."""

    symbol: str
    quote_volume: float
    high: float = nan
    low: float = nan


class _Listing(Struct, rename="camel"):
    symbol: str
    status: str
    base_asset: Raw = NULL
    quote_asset: Raw = NULL


class _RateLimit(Struct, rename="camel"):
    rate_limit_type: str
    interval: str
    interval_num: int
    limit: Annotated[int, Meta(gt=0, lt=2**53)]


class _ExchangeInfo(Struct, rename="camel"):
    symbols: list[Raw]
    rate_limits: Raw = NULL


class _Ticker(Struct, rename="camel"):
    symbol: str
    quote_volume: _Amount
    high_price: Raw = NULL
    low_price: Raw = NULL


class _ServerTime(Struct, rename="camel"):
    server_time: _Time


class _Candle(Struct, gc=False):
    time: _Time = field(name="t")
    open: _Amount = field(name="o")
    high: _Amount = field(name="h")
    low: _Amount = field(name="l")
    close: _Amount = field(name="c")
    volume: _Amount = field(name="v")
    closed: bool = field(name="x")
    interval: Raw = field(name="i", default=NULL)
    trades: Raw = field(name="n", default=NULL)
    taker_buy_volume: Raw = field(name="V", default=NULL)


class _Row(Struct, array_like=True, gc=False):
    time: _Time
    open: _Amount
    high: _Amount
    low: _Amount
    close: _Amount
    volume: _Amount
    close_time: Raw = NULL
    quote_volume: Raw = NULL
    trades: Raw = NULL
    taker_buy_volume: Raw = NULL


class _Frame(Struct, gc=False):
    """A bare event, a wrapper around one, or a reply: nothing but the fields tells them apart."""

    data: "_Frame | None" = None
    event: str | None = field(name="e", default=None)
    event_time: Raw = field(name="E", default=NULL)
    symbol: str | None = field(name="s", default=None)
    candle: _Candle | None = field(name="k", default=None)
    id: Raw = NULL
    msg: Raw = NULL
    error: Raw = NULL


# These run for every bar, and a decoder that is made once is several times faster.
_amounts = msgspec.json.Decoder(_Amount, strict=False)
_rows = msgspec.json.Decoder(list[_Row], strict=False)


def is_open_kline(frame: bytes) -> bool:
    """Spot most of the traffic without decoding it. A miss costs only time."""
    return b'"x":false' in frame


def parse_frame(frame: bytes) -> Kline | Reply | Shutdown | None:
    """A websocket frame's meaning, or None if it is of no use to us."""
    outer = decode(_Frame, frame)
    event = outer.data or outer
    if event.event == "kline":
        return _kline(event)
    if event.event == "serverShutdown":
        return Shutdown()
    if refusal := optional(object, outer.msg, None) or optional(object, outer.error, None):
        return Reply(str(refusal))
    return None if outer.id == NULL else Reply()


def parse_klines(body: bytes) -> NDArray[np.void]:
    """The rows of `/api/v3/klines`, as `CANDLE`s. The last may still be open."""
    try:
        page = _rows.decode(body)
    except (ValueError, msgspec.DecodeError, RecursionError):
        # A row that never mends must cost its own minute, not all that follow it.
        page = readable(partial(decode, _Row), decode(list[Raw], body), "klines")
    rows = np.array(list(map(_bar, page)), CANDLE)
    if np.any(np.diff(rows["time"]) <= 0):
        raise MalformedError("the klines' times are out of order")
    return rows


def parse_time(body: bytes) -> int:
    return decode(_ServerTime, body).server_time


def parse_exchange_info(body: bytes) -> tuple[list[Listing], int | None]:
    """The listed symbols, and the request weight allowed a minute if the reply states it."""
    info = decode(_ExchangeInfo, body)
    listings = [
        Listing(
            s.symbol, s.status, optional(str, s.base_asset, ""), optional(str, s.quote_asset, "")
        )
        for s in readable(partial(decode, _Listing), info.symbols, "listings")
    ]
    for raw in optional(list[Raw], info.rate_limits, list[Raw]()):
        match optional(_RateLimit, raw, object()):
            case _RateLimit("REQUEST_WEIGHT", "MINUTE", 1, limit):
                return listings, limit
    return listings, None


def parse_tickers(body: bytes) -> list[Ticker]:
    return [
        Ticker(t.symbol, t.quote_volume, _amount(t.high_price), _amount(t.low_price))
        for t in readable(partial(decode, _Ticker), decode(list[Raw], body), "tickers")
    ]


def _kline(event: _Frame) -> Kline | None:
    candle = event.candle
    if candle is None or event.symbol is None:
        raise MalformedError("a kline event has no kline or no symbol")
    if optional(str, candle.interval, "1m") != "1m":
        return None
    event_time = optional(_Time, event.event_time, candle.time)
    if event_time < candle.time:
        raise MalformedError("a kline starts after it was sent")
    return Kline(event.symbol, event_time, candle.closed, _bar(candle))


def _bar(k: _Candle | _Row) -> Bar:
    trades, taken = _amount(k.trades), _amount(k.taker_buy_volume)
    return (k.time, k.open, k.high, k.low, k.close, k.volume, trades, taken)


def _amount(data: Raw) -> float:
    try:
        return float(_amounts.decode(data))
    except (ValueError, msgspec.DecodeError):
        return nan
