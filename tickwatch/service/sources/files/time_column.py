"""Finds the column, or the columns, that say when each row happened."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.numbers import blank_cells, parse_numbers
from tickwatch.service.sources.files.options import DateOrder, ReadOptions
from tickwatch.service.sources.files.sheet import Sheet, is_plain, simplify
from tickwatch.service.sources.files.timestamps import (
    are_years,
    holds_numbers,
    is_calendar_number,
    parse_times,
)

_SAMPLE_ROWS = 50
_CLOCK = r"(?i)^\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|[-+][\d:]+)?$"
_BARE_DATE = r"^([^:]+[^\d:][^:]+|\d{8})$"
_TIME_WORDS = ("time", "date", "unix", "epoch")


@dataclass(frozen=True, slots=True)
class TimeColumn:
    """`times` means something only where `readable`. `columns` are those it was made from."""

    times: NDArray[np.int64]
    readable: NDArray[np.bool_]
    columns: list[int]


def read_time_column(sheet: Sheet, options: ReadOptions) -> TimeColumn:
    if name := options.columns.get("time"):
        columns = [sheet.require(name, "--column")]
    elif options.time_column is None:
        columns = _calendar_parts(sheet) or [_find(sheet, options)]
    else:
        columns = [sheet.require(options.time_column, "--time")]
    main = columns[0]
    if len(columns) == 1:
        columns += _clock_beside(sheet, main)

    times = parse_times(_joined(sheet, columns), main, options)
    unreadable = np.isnan(times)
    if unreadable.any():
        blank = blank_cells(sheet.columns[main])
        garbled = unreadable & ~blank
        if unreadable.all() or garbled.sum() > (~unreadable).sum():
            row = garbled.argmax() if garbled.any() else 0
            problem = "is not a time such as 2024-01-09T21:25:00Z; --time names another column"
            raise sheet.error(int(row), main, problem)
        sheet.skip("no readable time", unreadable)
        times = np.nan_to_num(times)
    return TimeColumn(times.astype(np.int64), ~unreadable, columns)


def _find(sheet: Sheet, options: ReadOptions) -> int:
    """The best-named column that surely holds times, else the best-named that may."""
    sample = replace(sheet, columns=[cells.head(_SAMPLE_ROWS) for cells in sheet.columns])
    named = sheet.find(vocabulary.TIME)
    for at in named:
        if _surely_times(sample, at, options, numbers_count=True):
            return at
    for at in sheet.find(["year", "date"]):  # years, or a spreadsheet's days
        if holds_numbers(sample.columns[at]):
            return at
    hinted = [any(word in simplify(name) for word in _TIME_WORDS) for name in sheet.names]
    for at in sorted(range(len(hinted)), key=lambda at: not hinted[at]):
        if _surely_times(sample, at, options, numbers_count=hinted[at] or at == 0):
            return at
    if named:
        return named[0]
    if sheet.columns and (
        not sheet.has_header or are_years(parse_numbers(sample, 0, options.decimal_mark))
    ):
        return 0
    raise InputError(
        f"{sheet.label}: found no time column among {sheet.listing()}; name it with --time"
    )


def _surely_times(sample: Sheet, column: int, options: ReadOptions, *, numbers_count: bool) -> bool:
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
    for name in ("year", "month", "day", "hour", "minute"):
        found = sheet.find([name])
        if not found or not _mostly(sheet, found[0], r"^(\d\d?|[A-Za-z]+)$" if parts else r"^\d+$"):
            break
        parts.append(found[0])
    whole = sheet.find(("timestamp", "datetime", "time", "date"))
    return parts if len(parts) > 1 and not whole else []


def _clock_beside(sheet: Sheet, date: int) -> list[int]:
    """The column with the time of day, for a column of bare dates."""
    for at in sheet.find(["hour"]):
        if _mostly(sheet, at, r"^\d\d?$") and _mostly(sheet, date, _BARE_DATE):
            return [at, *sheet.find(["minute"])[:1]]
    for at in sheet.find(["time"]) or range(len(sheet.columns))[date + 1 : date + 2]:
        is_clock = sheet.columns[at].dtype in (pl.String, pl.Time) and _mostly(sheet, at, _CLOCK)
        if is_clock and _mostly(sheet, date, _BARE_DATE):
            return [at]
    return []


def _mostly(sheet: Sheet, column: int, pattern: str) -> bool:
    sample = sheet.columns[column].head(_SAMPLE_ROWS)
    return is_plain(sample) and 2 * sample.cast(pl.String).str.contains(pattern).sum() > len(sample)


def _joined(sheet: Sheet, columns: list[int]) -> Sheet:
    """The sheet with the text of several columns put together in the first of them."""
    if len(columns) == 1:
        return sheet
    text = sheet.text(columns[0])
    parts = [simplify(sheet.names[at]) for at in columns]
    for at, part in zip(columns[1:], parts[1:], strict=True):
        text += ":" + sheet.text(at).str.zfill(2) if part == "minute" else " " + sheet.text(at)
    text = text.str.replace(r" (\d\d?)$", " $1:00") if parts[-1] == "hour" else text
    cells = list(sheet.columns)
    cells[columns[0]] = text
    return replace(sheet, columns=cells)
