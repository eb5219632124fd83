"""Faults in dates that only the whole column shows: a lost century, a swapped day and month."""

import re
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

Dates = dict[int, date]

EPOCH = date(1970, 1, 1).toordinal()
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR_LAST = re.compile(r"\d\d?[-/. ]+\d\d?[-/. ]+(\d{4}|\d\d)")
_ONE_NUMBER = re.compile(r"\D*\d\d\D*")
_FULL_YEAR = re.compile(r"\d{4}")


class UnclearDatesError(Exception):
    """The dates are damaged, and the column does not show how to restore them."""


def repaired(
    texts: Sequence[str], days: list[int | None], note: Callable[[str], None]
) -> list[int | None]:
    """The `days` since 1970 of a column's distinct `texts`, in the file's order, put right."""
    dates = {at: date.fromordinal(day + EPOCH) for at, day in enumerate(days) if day is not None}
    _refuse_yearless(texts, dates)
    if earlier := _century_earlier(
        {at: dates[at] for at in dates if not _FULL_YEAR.search(texts[at])}
    ):
        at = min(earlier)
        note(f"{texts[at]} is {earlier[at]}")
        dates |= earlier
    if swapped := _swapped_back(texts, dates):
        at = min(swapped)
        note(f"a spreadsheet swapped day and month, so {texts[at]} is {swapped[at]}")
        dates |= swapped
    return [dates[at].toordinal() - EPOCH if at in dates else None for at in range(len(days))]


def _refuse_yearless(texts: Sequence[str], dates: Dates) -> None:
    """01-Mar is read as March 2001, which the order of the rows may belie."""
    if len(dates) < 3 or not all(_ONE_NUMBER.fullmatch(texts[at]) for at in dates):
        return
    as_days = np.diff([31 * day.month + day.year % 100 for day in dates.values()])
    may_be_days = all(2001 <= day.year <= 2031 for day in dates.values())
    if may_be_days and not _course(dates)[0] and (np.abs(as_days) <= 10).mean() > 0.9:
        raise UnclearDatesError("its dates seem to have a day and a month but no year; add it")


def _century_earlier(dates: Dates) -> Dates:
    """Those dates with a two-digit year, read as 1969 to 2068, that belong to the 1900s."""
    soon = date.today().year + 1
    years = sorted({day.year for day in dates.values()})
    if not years or years[-1] <= soon:
        return {}
    # The years lie on a circle of 100, and the series starts after the widest gap.
    gaps = np.diff(years, prepend=years[-1] - 100)
    if gaps[0] > gaps[1:].max(initial=0):
        mostly_ahead = years[len(years) // 2] > soon and years[-1] >= 2050
        start = years[0] if years[0] > soon or (years[0] >= 2000 and mostly_ahead) else 9999
    elif (gaps == gaps.max()).sum() == 1 and years[gaps.argmax()] >= 2000:
        start = years[gaps.argmax()]
    else:
        raise UnclearDatesError(
            "its two-digit years do not show their century; write them with four digits"
        )
    # 1900 had no leap day.
    return {
        at: day.replace(year=day.year - 100)
        for at, day in dates.items()
        if day.year >= start and day != date(2000, 2, 29)
    }


def _swapped_back(texts: Sequence[str], dates: Dates) -> Dates:
    """The right dates for those that a spreadsheet read with day and month the wrong way round.

    It converts what can be a date in its own order, up to the 12th, and leaves the rest as text.
    """
    converted = [at for at in dates if _ISO.fullmatch(texts[at])]
    left = [at for at in dates if _YEAR_LAST.fullmatch(texts[at])]
    if not left or any(dates[at].day > 12 for at in converted):
        return {}
    swapped = {
        at: date(day.year, day.day, day.month)
        for at in converted
        if (day := dates[at]).day != day.month
    }
    if not swapped or any(dates[at].day <= 12 for at in left):
        return {}
    (ordered, path), (ordered_back, path_back) = _course(dates), _course(dates | swapped)
    if ordered != ordered_back:
        return swapped if ordered_back else {}
    if path <= path_back and ordered:
        return {}
    if 1.5 * min(path, path_back) <= max(path, path_back):
        return swapped if path_back < path else {}
    raise UnclearDatesError(
        "dates up to the 12th are spelled unlike the rest, so a spreadsheet may have swapped their "
        "day and month; import the original file again with that column as text"
    )


def _course(dates: Dates) -> tuple[bool, int]:
    """Whether dates are in order, and the days covered in going from each to the next."""
    steps = np.diff([day.toordinal() for day in dates.values()])
    return bool((steps >= 0).all() or (steps <= 0).all()), int(np.abs(steps).sum())
