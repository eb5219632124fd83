"""Decodes Binance's stream frames and REST replies. Unknown fields and events are ignored."""

from functools import partial
from math import nan
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct, field
from numpy.typing import NDArray

from tickwatch.service.schema.ticks import CANDLE
from tickwatch.service.sources.decoding import NULL, MalformedError, decode, optional, readable
from tickwatch.service.sources.venue.messages import (
    Amount,
    Bar,
    Kline,
    Listing,
    Reply,
    Shutdown,
    Ticker,
    Time,
)


class _Listing(Struct, rename="camel"):
    symbol: str
    status: str
    base_asset: Raw = NULL
    quote_asset: Raw = NULL
    contract_type: Raw = NULL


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
    quote_volume: Amount
    high_price: Raw = NULL
    low_price: Raw = NULL


class _ServerTime(Struct, rename="camel"):
    server_time: Time


class _Candle(Struct, gc=False):
    time: Time = field(name="t")
    open: Amount = field(name="o")
    high: Amount = field(name="h")
    low: Amount = field(name="l")
    close: Amount = field(name="c")
    volume: Amount = field(name="v")
    closed: bool = field(name="x")
    interval: Raw = field(name="i", default=NULL)
    trades: Raw = field(name="n", default=NULL)
    taker_buy_volume: Raw = field(name="V", default=NULL)


class _Row(Struct, array_like=True, gc=False):
    time: Time
    open: Amount
    high: Amount
    low: Amount
    close: Amount
    volume: Amount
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
_amounts = msgspec.json.Decoder(Amount, strict=False)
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
    """The rows of a reply from `klines`, as `CANDLE`s. The last may still be open."""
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
            s.symbol,
            s.status,
            optional(str, s.base_asset, ""),
            optional(str, s.quote_asset, ""),
            ranked=optional(str, s.contract_type, "PERPETUAL") == "PERPETUAL",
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
    event_time = optional(Time, event.event_time, candle.time)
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
