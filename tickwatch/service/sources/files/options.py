"""The flags that settle how files are read. Imports nothing heavy, so that `--help` is quick."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from zoneinfo import ZoneInfo

from tickwatch.service.schema.errors import InputError

DEFAULT_MAX_UNPACKED_MB = 1024
CANDLE_ROLES = ("open", "high", "low", "close", "volume", "trades", "taker_buy_volume")
TRADE_ROLES = ("price", "quantity", "side")
ROLES = ("time", "symbol", *CANDLE_ROLES, *TRADE_ROLES)


class DateOrder(StrEnum):
    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"
    YEAR_FIRST = "ymd"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """A field left at `None` is worked out from each file.

    `columns` maps some of `ROLES` to a column's name or number; "" says that there is none.
    `timezone` is the IANA name of the zone of times that have no offset, by default UTC.
    `announce` is called with each line that says how files were read.
    """

    symbol: str | None = None
    time_column: str | None = None
    value_columns: tuple[str, ...] = ()
    key_columns: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    max_unpacked_mb: int = DEFAULT_MAX_UNPACKED_MB
    announce: Callable[[str], None] | None = None

    def __post_init__(self) -> None:
        for role in self.columns:
            if role not in ROLES:
                raise InputError(f"--column has no role {role!r}; it has {', '.join(ROLES)}")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"--timezone {self.timezone!r} is not a zone's name, such as Europe/Berlin"
                ) from None


DEFAULT_OPTIONS = ReadOptions()
