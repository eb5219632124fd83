"""Finds the column, or the columns, that say when each row happened."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY
from tickwatch.service.schema.times import iso
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.ids import (
    are_apart,
    is_called_id,
    is_clock,
    rather_than_id,
    seconds,
)
from tickwatch.service.sources.files.numbers import (
    blank_cells,
    holds_numbers,
    parse_numbers,
    probe_numbers,
)
from tickwatch.service.sources.files.options import DateOrder, ReadOptions
from tickwatch.service.sources.files.patterns import (
    are_ids,
    in_order,
)
from tickwatch.service.sources.files.sheet import Sheet, simplify
from tickwatch.service.sources.files.timestamps import (
    are_years,
    from_unix,
    is_calendar_number,
    is_packed,
    parse_times,
)
from tickwatch.service.sources.files.zones import find_zone

_SAMPLE_ROWS = 50
_CLOCK = r"(?i)^\d\d?[:h]\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.? ?m\.?|uhr|h)?\s*(z|utc|[-+][\d:]+)?$"
_PACKED_CLOCK = r"^([012]?\d?[0-5]?\d)([0-5]\d)?$"
_DATE = r"\d[-/.]\d+[-/.]\d"
_AMOUNT = r"^\D{0,4}\d[\d.,\s'’]*([eE][-+]?\d+)?\D{0,6}$"
_BARE_DATE = r"^([^:]+[^\d:][^:]+|\d{8})$"
_TIME_WORDS = ("time", "date", "unix", "epoch")
_YEAR_2050, _YEAR_2100 = 2_524_608_000, 4_102_444_800


@dataclass(frozen=True, slots=True)
class TimeColumn:
    """Each row's Unix milliseconds, valid where `readable`, and the `columns` they came from."""

    times: NDArray[np.int64]
    readable: NDArray[np.bool_]
    columns: list[int]


def read_time_column(sheet: Sheet, options: ReadOptions) -> TimeColumn:
    """Each row's time. Raises `InputError` unless most rows have a plausible one."""
    columns = _columns(sheet, options)
    main = columns[0]
    zone = find_zone((sheet.names[at] for at in columns), options.timezone)
    times = parse_times(_joined(sheet, columns), main, options, zone)
    unreadable = np.isnan(times)
    if unreadable.any():
        blank = blank_cells(sheet.columns[main])
        garbled = unreadable & ~blank
        if unreadable.all() or garbled.sum() > (~unreadable).sum():
            row = garbled.argmax() if garbled.any() else 0
            problem = "is not a time such as 2024-01-09T21:25:00Z; --time names another column"
            raise sheet.error(int(row), main, problem)
        sheet.skip("no readable time", unreadable)
    if len(columns) == 1 and options.time_column is None and "time" not in options.columns:
        _check_plausible(sheet, main, times)
    return TimeColumn(np.nan_to_num(times).astype(np.int64), ~unreadable, columns)


def has_series(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether a sheet has times with numbers beside them, unlike notes, labels or settings."""
    sample = sheet.head(_SAMPLE_ROWS)
    try:
        at = _columns(sample, options)[0]
    except InputError:
        return False
    years = at in sample.find(vocabulary.CALENDAR["year"])
    if not (years or _holds_times(sample, at, options, numbers_count=True)):
        values = probe_numbers(sample, at, options.decimal_mark)
        if not (are_years(values) or (at in sample.find(vocabulary.DATE) and values[0] > 0)):
            return False
    others = (other for other in range(len(sample.columns)) if other != at)
    return any(sample.text(other).str.contains(_AMOUNT).any() for other in others)


def _columns(sheet: Sheet, options: ReadOptions) -> list[int]:
    if name := options.columns.get("time"):
        columns = [sheet.require(name, "--column")]
    elif options.time_column is not None:
        columns = [sheet.require(options.time_column, "--time")]
    else:
        columns = _calendar_parts(sheet) or [_find(sheet.head(_SAMPLE_ROWS), options)]
    return columns + _clock_beside(sheet, columns[0]) if len(columns) == 1 else columns


def _find(sample: Sheet, options: ReadOptions) -> int:
    """The column of times: by a name that its cells bear out, else by content, else by name."""
    # Beside a candle's `start`, `timestamp` is when the exchange sent it.
    named = sample.find(("start", *vocabulary.TIME) if sample.find(["open"]) else vocabulary.TIME)
    for at in named:
        if _holds_times(sample, at, options, numbers_count=True):
            return at
    for at in sample.find(["year", *vocabulary.DATE]):  # years, or a spreadsheet's days
        if holds_numbers(sample.columns[at]):
            return at
    hinted = [any(word in simplify(name) for word in _TIME_WORDS) for name in sample.names]
    for at in np.flatnonzero(hinted).tolist():
        if _holds_times(sample, at, options, numbers_count=True):
            return at
    if (unnamed := _by_content(sample, options)) is not None:
        return unnamed
    if named:
        return named[0]
    if sample.columns and (
        not sample.has_header or are_years(parse_numbers(sample, 0, options.decimal_mark))
    ):
        return 0
    raise InputError(
        f"{sample.label}: found no time column among {sample.listing()}; name it with --time"
    )


def _by_content(sample: Sheet, options: ReadOptions) -> int | None:
    """The column of times where no name tells. A large id can pass for a Unix time."""
    every = range(len(sample.columns))
    dated = (at for at in every if _holds_times(sample, at, options, numbers_count=False))
    if not sample.columns:
        return None
    leads = _holds_times(sample, 0, options, numbers_count=True)
    if leads and not holds_numbers(sample.columns[0]):
        return 0
    # Times without a name must be recent and in order.
    first = probe_numbers(sample, 0, options.decimal_mark)
    indexed = len(every) == 2 and in_order(first)  # so the other column is the values
    hinted = sample.find(vocabulary.OTHER_TIME)
    unix = {
        at: values
        for at in dict.fromkeys([*hinted, *every])
        if at and holds_numbers(sample.columns[at])
        if _are_recent(values := probe_numbers(sample, at, options.decimal_mark))
        if at in hinted or (in_order(values) and not indexed)
    }
    likely = [at for at in unix if at in hinted or not sample.has_header]
    finest = max(likely, key=lambda at: unix[at][-1] > 1e11, default=None)
    written = next(dated, None)
    if not leads:
        if written is not None or finest is None:
            return written
        return rather_than_id(sample, finest, unix, options)
    if is_packed(first):
        return 0
    called_id = is_called_id(sample, 0)
    is_id = called_id or np.nanmedian(seconds(first)) > _YEAR_2050
    if written is not None and (is_id or _outranks(sample, written, first, options)):
        return written
    if is_id and finest is not None:
        return rather_than_id(sample, finest, unix, options)
    found = rather_than_id(sample, 0, {0: first} | unix, options)
    if found == 0 and called_id and are_ids(first) and not is_clock(first):
        raise sample.error(0, 0, "seems to be an id; name the column of times with --time")
    return found


def _outranks(sample: Sheet, written: int, unix: NDArray[np.float64], options: ReadOptions) -> bool:
    """Whether a column of written times shows that the numbers `unix` are ids."""
    if is_clock(unix) or not are_ids(unix):
        return False
    # A date that never changes, such as an expiry, is not when the rows happened.
    changes = sample.columns[written].n_unique() > 1 or sample.mostly(written, r"[1-9]:|:0?[1-9]")
    options = replace(options, date_order=options.date_order or DateOrder.DAY_FIRST)
    apart = are_apart(unix, parse_times(sample, written, options) / 1000)
    return apart and bool(changes or _clock_beside(sample, written))


def _are_recent(unix: NDArray[np.float64]) -> bool:
    """Whether numbers are Unix times since 2001, or dates such as 20240131."""
    since = seconds(unix)
    dates = is_packed(unix) and bool(np.nanmin(unix) > 1e7)
    return dates or bool(((since > 1e9) & (since < _YEAR_2050)).mean() > 0.9)


def _check_plausible(sheet: Sheet, column: int, times: NDArray[np.float64]) -> None:
    """Refuse numbers that make times far in the future: they are ids or amounts."""
    if not holds_numbers(sheet.columns[column].head(_SAMPLE_ROWS)):
        return
    row = int(np.isfinite(times).argmax())
    number = probe_numbers(sheet, column, None)[row : row + 1]
    if from_unix(number)[0] != times[row]:  # a year or a date, not a Unix time
        return
    limit = _YEAR_2100 if column in sheet.find(vocabulary.TIME) else _YEAR_2050
    if np.nanmin(times) > 1000 * limit:
        problem = f"would be {iso(int(times[row]))}; name the column of times with --time"
        raise sheet.error(row, column, problem)
    if np.nanmax(np.abs(times)) < 365 * DAY:
        if number[0] > 1e5 and column in sheet.find(vocabulary.DATE):
            problem = "is not a date such as 20240131; --time takes it as seconds from 1970"
            raise sheet.error(row, column, problem)
        sheet.note("the times are small numbers, taken as seconds from 1970")


def _holds_times(sample: Sheet, column: int, options: ReadOptions, *, numbers_count: bool) -> bool:
    """Whether most cells parse as times. Bare numbers do so only with `numbers_count`."""
    cells = sample.columns[column]
    if cells.dtype.is_numeric():
        return numbers_count and is_calendar_number(parse_numbers(sample, column, None))
    try:
        if holds_numbers(cells):
            values = parse_numbers(sample, column, options.decimal_mark)
            if not numbers_count or not is_calendar_number(values):
                return False
        found = sum(
            np.isfinite(parse_times(sample, column, replace(options, date_order=order))).sum()
            for order in _orders_to_try(cells)
        )
    except InputError:
        return False
    return bool(found and 2 * found >= (~blank_cells(cells)).sum())


def _orders_to_try(cells: pl.Series) -> list[DateOrder]:
    # A sample is too short to settle the order, so any order will do.
    needs_order = cells.dtype == pl.String and cells.str.contains(r"^\d\d?\D").any()
    return list(DateOrder) if needs_order else [DateOrder.DAY_FIRST]


def _calendar_parts(sheet: Sheet) -> list[int]:
    """Year, month, day and hour in columns of their own, where no column has the whole time."""
    parts: list[int] = []
    for names in vocabulary.CALENDAR.values():
        found = sheet.find(names)
        if not found or not sheet.mostly(found[0], r"^(\d\d?|\p{L}+\.?)$" if parts else r"^\d+$"):
            break
        parts.append(found[0])
    whole = sheet.find(("timestamp", "datetime", "time", "data", *vocabulary.DATE))
    whole = [at for at in whole if simplify(sheet.names[at]) != "data" or sheet.mostly(at, _DATE)]
    return parts if len(parts) > 1 and not whole else []


def _clock_beside(sheet: Sheet, date: int) -> list[int]:
    """The columns with the time of day, for a column of bare dates."""
    if not sheet.mostly(date, _BARE_DATE):
        return []
    for at in sheet.find(vocabulary.CALENDAR["hour"]):
        if sheet.mostly(at, r"^\d\d?$"):
            return [at, *sheet.find(vocabulary.CALENDAR["minute"])[:1]]
    named = sheet.find(vocabulary.CLOCK)
    beside = range(len(sheet.columns))[date + 1 : date + 2]
    for at in [*named, *beside]:
        if sheet.columns[at].dtype in (pl.String, pl.Time) and sheet.mostly(at, _CLOCK):
            return [at]
    # 093000 or 930, beside dates such as 20240131 that repeat.
    for at in named if sheet.has_header else [at for at in beside if sheet.mostly(at, r"^\d{6}$")]:
        packed = sheet.mostly(at, _PACKED_CLOCK) and sheet.mostly(date, r"^\d{8}$")
        if packed and 2 * sheet.columns[date].n_unique() <= len(sheet):
            return [at]
    return []


def _joined(sheet: Sheet, columns: list[int]) -> Sheet:
    """The sheet with the text of several columns put together in the first of them."""
    if len(columns) == 1:
        return sheet
    text = sheet.text(columns[0])
    hours, minutes = (sheet.find(vocabulary.CALENDAR[part]) for part in ("hour", "minute"))
    for at in columns[1:]:
        part = sheet.text(at)
        if at in minutes:
            text += ":" + part.str.zfill(2)
        elif part.str.contains(r"^\d{3,6}$").any():
            digits = part.str.zfill(6 if (part.str.len_chars() > 4).any() else 4)
            text += " " + digits.str.pad_end(6, "0")
        else:
            text += " " + part
    if columns[-1] in hours:
        text = text.str.replace(r" (\d\d?)$", " $1:00")
    cells = list(sheet.columns)
    cells[columns[0]] = text
    return replace(sheet, columns=cells)
