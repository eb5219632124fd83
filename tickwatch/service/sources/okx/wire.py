"""Decodes OKX's stream frames and REST replies. Unknown fields and events are ignored."""

from functools import partial
from math import nan
from typing import TypeVar

from msgspec import Raw, Struct

from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.sources.decoding import NULL, MalformedError, decode, optional, readable
from tickwatch.service.sources.venue.errors import RejectedError, RetryableError
from tickwatch.service.sources.venue.messages import (
    Amount,
    Bar,
    Kline,
    Listing,
    Message,
    Reply,
    Shutdown,
    Ticker,
    Time,
)

T = TypeVar("T")

CHANNEL = "candle1m"
_RESTARTING, _NO_SUCH_CHANNEL = "64008", "60018"
_TOO_FAST, _TOO_FAST_PAUSE = "50011", 2.0
_BAD_REQUEST = "51"  # The start of codes such as 51001, an unknown name.


class _Row(Struct, array_like=True, gc=False):
    time: Time
    open: Amount
    high: Amount
    low: Amount
    close: Amount
    volume: Raw  # On a swap, in contracts.
    currency_volume: Raw  # On a swap, in the base asset.
    quote_volume: Raw
    confirm: bool


class _Channel(Struct, rename="camel"):
    channel: str = ""
    inst_id: str = ""


class _Body(Struct):
    """A frame or a reply."""

    event: Raw = NULL
    code: Raw = NULL
    msg: Raw = NULL
    arg: Raw = NULL
    data: Raw = NULL


class _Time(Struct):
    ts: Time


class _Instrument(Struct, rename="camel"):
    inst_id: str
    state: str
    list_time: Raw = NULL


class _Ticker(Struct):
    instId: str  # noqa: N815
    volCcy24h: Amount  # noqa: N815 (in the quote asset, on spot)
    high24h: Raw = NULL
    low24h: Raw = NULL


def is_open_kline(frame: bytes) -> bool:
    return frame.endswith(b',"0"]]}') and b"],[" not in frame


def parse_frame(frame: bytes) -> list[Message]:
    if frame == b"pong":
        return []
    body = decode(_Body, frame)
    event, code = optional(str, body.event, ""), _code(body)
    if event:
        meanings: dict[str, Message] = {
            "subscribe": Reply(),
            "error": Reply(
                f"{optional(str, body.msg, '')} (code {code})", code == _NO_SUCH_CHANNEL
            ),
        }
        meaning = Shutdown() if code == _RESTARTING else meanings.get(event)
        return [meaning] if meaning else []
    source = optional(_Channel, body.arg, _Channel())
    if source.channel != CHANNEL:
        return []
    # Frames carry no time, but a candle is sent no sooner than it starts, or if closed, ends.
    return [
        Kline(source.inst_id, bar[0] + MINUTE * closed, closed, bar)
        for bar, closed in _candles(source.inst_id, decode(list[Raw], body.data))
    ]


def parse_candles(symbol: str, body: bytes) -> list[tuple[Bar, bool]]:
    """Each candle and whether it is closed, oldest first. OKX sends the newest first."""
    return _candles(symbol, _data(body))


def parse_time(body: bytes) -> int:
    if not (times := _items(_Time, body, "times")):
        raise MalformedError("it holds no time")
    return times[0].ts


def parse_instruments(body: bytes) -> list[tuple[Listing, int]]:
    """Each listing, and when it began or else 0. Only spot pairs count for `top:N` and `all`."""
    found = []
    for each in _items(_Instrument, body, "instruments"):
        base, quote, kind, *_ = *each.inst_id.split("-"), "", ""
        status = "TRADING" if each.state == "live" else each.state
        listing = Listing(each.inst_id, status, base, quote, ranked=not kind)
        found.append((listing, optional(Time, each.list_time, 0)))
    return found


def parse_tickers(body: bytes) -> list[Ticker]:
    return [
        Ticker(t.instId, t.volCcy24h, *(optional(Amount, p, nan) for p in (t.high24h, t.low24h)))
        for t in _items(_Ticker, body, "tickers")
    ]


def _candles(symbol: str, rows: list[Raw]) -> list[tuple[Bar, bool]]:
    def parse(raw: Raw) -> tuple[Bar, bool]:
        row = decode(_Row, raw)
        base = row.currency_volume if symbol.count("-") > 1 else row.volume
        volume: float = decode(Amount, base)
        return (row.time, row.open, row.high, row.low, row.close, volume, nan, nan), row.confirm

    by_time = {candle[0][0]: candle for candle in readable(parse, rows, "candles")}
    return [by_time[time] for time in sorted(by_time)]


def _items(shape: type[T], body: bytes, what: str) -> list[T]:
    return readable(partial(decode, shape), _data(body), what)


def _data(reply: bytes) -> list[Raw]:
    """A reply's items. An error comes with HTTP 200 too, and only its code tells."""
    body = decode(_Body, reply)
    if (code := _code(body)) not in ("0", ""):
        cause = f"{optional(str, body.msg, '')} (code {code})".strip()
        if code.startswith(_BAD_REQUEST):
            raise RejectedError(cause)
        raise RetryableError(cause, pause=_TOO_FAST_PAUSE if code == _TOO_FAST else 0.0)
    return decode(list[Raw], body.data)


def _code(body: _Body) -> str:
    return str(optional(str | int, body.code, ""))
