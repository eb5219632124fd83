"""A column of times as Unix milliseconds: 1704835500, 31/01/2024 21:25, 3 mars 2024, 1991 Q3."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.date_repairs import EPOCH, UnclearDatesError, repaired
from tickwatch.service.sources.files.numbers import holds_numbers, parse_numbers
from tickwatch.service.sources.files.options import DateOrder, ReadOptions
from tickwatch.service.sources.files.packed_dates import from_packed, spelled_out
from tickwatch.service.sources.files.sheet import Sheet, unaccented
from tickwatch.service.sources.files.zones import EARLIEST, LATEST, Times, Zone, to_utc

_SAMPLE_ROWS = 50
_EARLIEST_BARE_YEAR = 1500
_SECONDS_TO_1990 = 631_152_000
_SPREADSHEET_DAY_OF_1970 = 25_569
_DATE_AND_CLOCK = (
    r"^(?<date>.+?)[t\s,_]+(?<hour>[01]?[0-9]|2[0-4]):(?<minute>[0-5][0-9])"
    r"(?::(?<second>[0-5][0-9](?:[.,][0-9]+)?))?\s*(?<half>[ap]m)?\s*(?<utc>z|utc|gmt)?\s*"
    r"(?:(?<sign>[-+])(?<zone_hours>[01]?[0-9]):?(?<zone_minutes>[0-5][0-9])?)?(?: utc)?$"
)
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|[年月日]")
_NEEDS_ORDER = re.compile(r"\d{1,2}([-/. ]+)\d{1,2}[-/. ]+(\d{4}|\d{2})")


def parse_times(sheet: Sheet, column: int, options: ReadOptions, zone: Zone | None = None) -> Times:
    """Times without an offset are in `zone`, else in UTC. A cell that is not a time gives NaN."""
    cells, zone = sheet.columns[column], zone or Zone()
    if cells.dtype in (pl.Datetime, pl.Date):
        times = cells.dt.epoch("ms").cast(pl.Float64).to_numpy()
        if getattr(cells.dtype, "time_zone", None) is None:
            times = to_utc(sheet, times, zone)
    elif holds_numbers(cells):
        values = parse_numbers(sheet, column, options.decimal_mark)
        named_year = column in sheet.find(vocabulary.CALENDAR["year"])
        local = _from_calendar_numbers(values, named_year=named_year)
        if local is None and (spelled := spelled_out(values)) is not None:
            return _from_text(sheet, column, spelled, options, zone)
        times = from_unix(values) if local is None else to_utc(sheet, local, zone)
        _refuse_rounded(sheet, column, times)
        if cells.dtype == pl.String and np.isnan(values).any():
            written = cells.zip_with(pl.Series(np.isnan(values)), pl.Series([""]))
            times = np.fmax(times, _from_text(sheet, column, written, options, zone))
    elif cells.dtype == pl.String:
        times = _from_text(sheet, column, cells, options, zone)
        unix = cells.str.extract(r"^(\d{10,19})$").cast(pl.Float64, strict=False)
        times = np.fmax(times, from_unix(unix.to_numpy()))
    else:
        times = np.full(len(cells), np.nan)
    return np.where((times >= EARLIEST) & (times <= LATEST), times, np.nan)


def is_calendar_number(values: NDArray[np.float64]) -> bool:
    """Whether numbers can only be times: Unix times since 1990, or dates such as 20240131."""
    known = values[np.isfinite(values)]
    return len(known) > 0 and (is_packed(known) or bool(np.median(known) > _SECONDS_TO_1990))


def is_packed(values: NDArray[np.float64]) -> bool:
    """Whether numbers are dates such as 20240131."""
    known = values[np.isfinite(values)]
    return len(known) > 0 and from_packed(known) is not None


def are_years(values: NDArray[np.float64]) -> bool:
    return bool(np.isin(values, range(_EARLIEST_BARE_YEAR, 2100)).all())


def _from_calendar_numbers(values: NDArray[np.float64], *, named_year: bool) -> Times | None:
    """Local times from years, a spreadsheet's day numbers or packed dates. Else `None`."""
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return values
    low, high = np.nanmin(values), np.nanmax(values)
    if low >= (1 if named_year else _EARLIEST_BARE_YEAR) and high < 3000:
        return _from_years(values)
    if low >= 10_000 and high < 80_000:
        return np.round((values - _SPREADSHEET_DAY_OF_1970) * (DAY / 1000)) * 1000
    return from_packed(values)


def from_unix(values: NDArray[np.float64]) -> Times:
    """Milliseconds from Unix times in seconds, milliseconds, microseconds or nanoseconds."""
    values = np.where(np.isfinite(values), values, np.nan)
    if ((values >= 1e11) & (values < 1e14)).all():
        return np.floor(values)
    size = np.abs(values)
    tiny, recent = size < 1e6, size > _SECONDS_TO_1990
    if recent.sum() > tiny.sum() and (tiny | recent | np.isnan(size)).all():
        values = np.where(tiny, np.nan, values)  # a 0 among recent times stands for "unknown"
    # Each value shows its own unit, since Binance's archive went from ms to µs in 2025.
    microseconds = np.select([size < 1e11, size < 1e14, size < 1e17], [1e6, 1e3, 1], 1e-3)
    times: Times = np.floor(np.round(np.clip(values, -1e21, 1e21) * microseconds) / 1000)
    return times


def _from_years(years: NDArray[np.float64]) -> Times:
    """1816, or for July 1991 either 1991.5, as R writes it, or 1991.07."""
    whole, fraction = np.divmod(np.nan_to_num(years, nan=1970), 1)
    months = (whole - 1970) * 12 + fraction * 12
    month_numbers = np.round(fraction * 100, 6)
    if (np.isin(month_numbers, range(1, 13)) | np.isnan(years)).all():
        months = (whole - 1970) * 12 + month_numbers - 1
    elif np.abs(months - np.round(months)).max() > 0.1:
        return np.round((years - 1970) * 365.2425) * DAY
    starts = np.round(months).astype(np.int64).astype("datetime64[M]").astype("datetime64[ms]")
    return np.where(np.isnan(years), np.nan, starts.astype(np.int64))


def _refuse_rounded(sheet: Sheet, column: int, times: Times) -> None:
    cells = sheet.columns[column]
    if cells.dtype != pl.String:
        return
    rounded = cells.str.contains(r"^\d[.,]\d{1,5}[eE]\+?\d+$").fill_null(False).to_numpy()
    if rounded.all() and 2 * len(np.unique(times)) <= len(times):
        problem = "is a time that a spreadsheet has rounded; export it again with all its digits"
        raise sheet.error(0, column, problem)


def _from_text(
    sheet: Sheet, column: int, cells: pl.Series, options: ReadOptions, zone: Zone
) -> Times:
    text = cells.fill_null("").str.normalize("NFKC").str.to_lowercase()
    text = (
        text.str.strip_chars()
        .str.replace(r"^(\d{8})[t ](\d\d)(\d\d)(\d\d)", "$1 $2:$3:$4")
        .str.replace(r" (\d\d?)[- ]?([ap]m)$", " $1:00 $2")
    )
    if text.head(_SAMPLE_ROWS).str.contains(r"\d[dh]\d|(h|uhr|[ap]\. ?m\.)$").any():
        text = (
            text.str.replace(r"(\d)d(\d\d:)", "$1 $2")  # kdb+, in BitMEX's files
            .str.replace(r"(\d)h(\d\d)", "$1:$2")
            .str.replace(r"(:\d\d) ?(h|uhr)$", "$1")
            .str.replace(r"([ap])\. ?m\.$", "${1}m")
        )
    parts = text.str.extract_groups(_DATE_AND_CLOCK).struct.unnest()
    dates = parts["date"].zip_with(parts["date"].is_not_null(), text)
    distinct = dates.unique(maintain_order=True)
    try:
        days = _parse_dates(distinct.to_list(), options.date_order)
    except _AmbiguousDateError as error:
        row = (dates == distinct[error.index]).arg_true()[0]
        raise sheet.error(row, column, f"{error}; pass --date-order dmy, mdy or ymd") from None
    try:
        days = repaired(distinct.to_list(), days, sheet.note)
    except UnclearDatesError as error:
        raise InputError(f"{sheet.label}, column {sheet.title(column)!r}: {error}") from None
    midnights = dates.replace_strict(distinct, pl.Series(days, dtype=pl.Float64)).to_numpy() * DAY
    times: Times = midnights + parts.select(_time_of_day()).to_series().to_numpy()
    has_offset = (parts["sign"].is_not_null() | parts["utc"].is_not_null()).to_numpy()
    for written, day in zip(distinct, days, strict=True):
        if day is not None and _NEEDS_ORDER.fullmatch(written):
            sheet.note(f"{written} is {date.fromordinal(day + EPOCH)}")
            break
    local = np.where(has_offset, np.nan, times)
    return np.where(has_offset, times, to_utc(sheet, local, zone))


def _time_of_day() -> pl.Expr:
    """Milliseconds from the date's midnight in UTC."""

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".").cast(pl.Float64).fill_null(0)

    half, hour = pl.col("half"), number("hour")
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    zone = number("zone_hours") * HOUR + number("zone_minutes") * MINUTE
    zone = pl.when(pl.col("sign") == "-").then(-zone).otherwise(zone)
    milliseconds = (number("second") * 1000 + 1e-6).floor()
    return hour * HOUR + number("minute") * MINUTE + milliseconds - zone


class _AmbiguousDateError(Exception):
    """The text at `index` shows that the order of day and month is not settled."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def _parse_dates(texts: Sequence[str], order: DateOrder | None) -> list[int | None]:
    """Days since 1970 for a column's distinct dates in lower case, or `None` for a non-date."""
    if order:
        return [_parse_date(text, order) for text in texts]
    readings = [[_parse_date(text, order) for text in texts] for order in _possible_orders(texts)]
    best = min(readings, key=lambda days: days.count(None))
    for other in readings:
        pairs = list(enumerate(zip(best, other, strict=True)))
        for index, (day, rival) in pairs:
            if day is None and rival is not None and len(readings) < len(DateOrder):
                raise _AmbiguousDateError(index, "has its day and month the other way round")
        if other.count(None) == best.count(None):
            for index, (day, rival) in pairs:
                if day != rival:
                    raise _AmbiguousDateError(index, "can be read as more than one date")
    return best


def _possible_orders(texts: Sequence[str]) -> list[DateOrder]:
    match = next(filter(None, map(_NEEDS_ORDER.fullmatch, texts)), None)
    if match is None or "." in match[1]:  # with dots, the day comes first by convention
        return [DateOrder.DAY_FIRST]
    if match[1] == "-" and len(match[2]) == 2:
        return list(DateOrder)
    return [DateOrder.DAY_FIRST, DateOrder.MONTH_FIRST]


def _parse_date(text: str, order: DateOrder) -> int | None:
    tokens = re.findall(r"[0-9]+|[^\W0-9_]+", _FILLER.sub(" ", unaccented(text)))
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [
        token for token in tokens if token not in numbers and token not in vocabulary.DATE_FILLER
    ]
    if len(words) == 2 and words[0] == "mar":  # martes or mardi
        del words[0]
    try:
        day = _with_word(words[0], numbers, order) if words else _numeric(numbers, order)
    except (ValueError, OverflowError):
        return None
    return day.toordinal() - EPOCH if len(words) < 2 else None


def _year(digits: str) -> int:
    if len(digits) == 2:  # as POSIX reads them: 1969 to 2068
        return 1969 + (int(digits) - 69) % 100
    if len(digits) != 4:
        raise ValueError(digits)
    return int(digits)


def _numeric(numbers: list[str], order: DateOrder) -> date:
    match numbers:
        case [digits] if len(digits) == 8:
            return date(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
        case [year] if len(year) == 4:
            return date(int(year), 1, 1)
        case [year, month] if len(year) == 4:
            return date(int(year), int(month), 1)
        case [month, year] if len(year) == 4:
            return date(int(year), int(month), 1)
        case [year, month, day] if len(year) == 4 or order == DateOrder.YEAR_FIRST:
            return date(_year(year), int(month), int(day))
        case [day, month, year] if order == DateOrder.DAY_FIRST:
            return date(_year(year), int(month), int(day))
        case [month, day, year]:
            return date(_year(year), int(month), int(day))
    raise ValueError(numbers)


def _with_word(word: str, numbers: list[str], order: DateOrder) -> date:
    if word in vocabulary.MONTHS and len(numbers) == 1:
        return date(_year(numbers[0]), vocabulary.MONTHS[word], 1)
    first, second = numbers
    year_leads = len(first) == 4 or order == DateOrder.YEAR_FIRST
    year, part = (_year(first), int(second)) if year_leads else (_year(second), int(first))
    if word in vocabulary.MONTHS:
        return date(year, vocabulary.MONTHS[word], part)
    if word == "q":
        return date(year, 3 * part - 2, 1)
    if word == "m":
        return date(year, part, 1)
    if word == "w":
        return date.fromisocalendar(year, part, 1)
    raise ValueError(word)
