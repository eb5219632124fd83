"""Decodes the frames and replies that futures have and spot has not."""

import sys
from dataclasses import dataclass
from functools import partial
from typing import Annotated, TypeVar

from msgspec import Meta, Raw, Struct, field

from tickwatch.service.schema.ticks import HOUR, MINUTE
from tickwatch.service.sources.decoding import NULL, decode, optional, readable
from tickwatch.service.sources.venue.messages import Amount, Time

T = TypeVar("T")

_Rate = Annotated[float, Meta(ge=-1, le=1)]
_USD_MARGINED = 1  # Coin-margined contracts, marked 2, can be mixed into a stream.


@dataclass(frozen=True, slots=True)
class Mark:
    """`rate` is the funding that is building up, to be settled at `next_funding`; 0 is never."""

    symbol: str
    time: int
    price: float
    rate: float
    next_funding: int


@dataclass(frozen=True, slots=True)
class Liquidation:
    """`value` is what was filled, in the quote asset."""

    symbol: str
    time: int
    value: float


class _Mark(Struct):
    symbol: str = field(name="s")
    time: Time = field(name="E")
    price: Raw = field(name="p", default=NULL)
    rate: Raw = field(name="r", default=NULL)
    next_funding: Raw = field(name="T", default=NULL)


class _Order(Struct):
    symbol: str = field(name="s")
    time: Time = field(name="T")
    price: Amount = field(name="ap")
    filled: Amount = field(name="z")
    st: Raw = NULL


class _Event(Struct):
    data: Raw = NULL
    name: Raw = field(name="e", default=NULL)
    order: Raw = field(name="o", default=NULL)
    st: Raw = NULL


class _Funding(Struct, rename="camel"):
    funding_time: Time
    funding_rate: _Rate


class _FundingInfo(Struct, rename="camel"):
    symbol: str
    funding_interval_hours: Annotated[int, Meta(ge=1, le=24)]


class _OpenInterest(Struct, rename="camel"):
    time: Time
    open_interest: Amount


class _PastOpenInterest(Struct, rename="camel"):
    timestamp: Time
    sum_open_interest: Amount


def is_about_positions(frame: bytes) -> bool:
    return b'"markPriceUpdate"' in frame or b'"forceOrder"' in frame


def parse_frame(frame: bytes) -> Mark | Liquidation | None:
    event, body = decode(_Event, frame), Raw(frame)
    if event.data != NULL:
        event, body = decode(_Event, event.data), event.data
    if optional(int, event.st, _USD_MARGINED) != _USD_MARGINED:
        return None
    name = optional(str, event.name, "")
    if name == "markPriceUpdate":
        mark = decode(_Mark, body)
        price, rate = optional(Amount, mark.price, 0.0), optional(_Rate, mark.rate, 0.0)
        return Mark(mark.symbol, mark.time, price, rate, optional(Time, mark.next_funding, 0))
    if name == "forceOrder":
        order = decode(_Order, event.order)
        value = order.price * order.filled
        if optional(int, order.st, _USD_MARGINED) == _USD_MARGINED and value < sys.float_info.max:
            return Liquidation(order.symbol, order.time, value)
    return None


def parse_funding_rates(body: bytes) -> list[tuple[int, float]]:
    """Each settlement's time and rate. Binance stamps them a few milliseconds past the hour."""
    rows = _rows(_Funding, body, "funding rates")
    return sorted({row.funding_time // MINUTE * MINUTE: row.funding_rate for row in rows}.items())


def parse_funding_intervals(body: bytes) -> dict[str, int]:
    """In milliseconds. A symbol that is not there settles every eight hours."""
    rows = _rows(_FundingInfo, body, "funding intervals")
    return {row.symbol: row.funding_interval_hours * HOUR for row in rows}


def parse_open_interest(body: bytes) -> tuple[int, float]:
    """A time, and the open interest in the base asset."""
    reply = decode(_OpenInterest, body)
    return reply.time, reply.open_interest


def parse_past_open_interest(body: bytes) -> list[tuple[int, float]]:
    rows = _rows(_PastOpenInterest, body, "open interests")
    return sorted({row.timestamp: row.sum_open_interest for row in rows}.items())


def _rows(shape: type[T], body: bytes, what: str) -> list[T]:
    return readable(partial(decode, shape), decode(list[Raw], body), what)
