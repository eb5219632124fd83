"""What a user can say about files to settle what they leave open. Imports nothing heavy."""

from dataclasses import dataclass
from enum import StrEnum

DEFAULT_MAX_UNPACKED_MB = 1024


class DateOrder(StrEnum):
    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"
    YEAR_FIRST = "ymd"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """A field left at `None` is worked out from each file."""

    symbol: str | None = None
    time_column: str | None = None
    value_columns: tuple[str, ...] = ()
    key_columns: tuple[str, ...] = ()
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    max_unpacked_mb: int = DEFAULT_MAX_UNPACKED_MB


DEFAULT_OPTIONS = ReadOptions()
