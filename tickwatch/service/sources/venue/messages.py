"""What an exchange's frames and replies mean, whichever exchange sent them."""

import sys
from dataclasses import dataclass
from math import nan
from typing import Annotated, TypeAlias

from msgspec import Meta

Bar = tuple[int, float, float, float, float, float, float, float]  # The fields of `CANDLE`.

Time = Annotated[int, Meta(ge=0, lt=10**13)]  # A later one is in microseconds, or nonsense.
Amount = Annotated[float, Meta(ge=0, le=sys.float_info.max)]


@dataclass(frozen=True, slots=True)
class Kline:
    """`event_time` is when it was sent, or else the earliest that it can have been."""

    symbol: str
    event_time: int
    closed: bool
    bar: Bar


@dataclass(frozen=True, slots=True)
class Reply:
    """The answer to a request to subscribe. After an error for `one_name`, others may follow."""

    error: str | None = None
    one_name: bool = False


@dataclass(frozen=True, slots=True)
class Shutdown:
    """The server is about to restart."""


Message: TypeAlias = Kline | Reply | Shutdown


@dataclass(frozen=True, slots=True)
class Listing:
    """`status` is in Binance's words. Only a `ranked` symbol counts for `top:N` and `all`."""

    symbol: str
    status: str
    base_asset: str = ""
    quote_asset: str = ""
    ranked: bool = True

    @property
    def has_klines(self) -> bool:
        return self.status in ("TRADING", "HALT", "END_OF_DAY")

    @property
    def is_usdt_pair(self) -> bool:
        return self.ranked and self.status == "TRADING" and self.quote_asset == "USDT"


@dataclass(frozen=True, slots=True)
class Ticker:
    """A symbol's last 24 hours. A price is NaN where the reply has none."""

    symbol: str
    quote_volume: float
    high: float = nan
    low: float = nan
