"""Dates that are written as one number, such as 20240131, 2024013123 or 310124."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.ticks import DAY
from tickwatch.service.sources.files.zones import Times

_PADDING = {6: "01000000", 8: "000000", 10: "0000", 12: "00", 14: ""}
# With fewer different values, a count or a Unix time may be a valid date by chance.
_ENOUGH_VALUES = 20
# For each number of digits: the digits of the date, and the orders that they may be in.
_SHORT_YEAR = (6, ("%y%m%d", "%d%m%y", "%m%d%y"))
_YEAR_LAST = (8, ("%d%m%Y", "%m%d%Y"))
_LAYOUTS: dict[int, list[tuple[int, tuple[str, ...]]]] = {
    6: [_SHORT_YEAR],
    8: [_YEAR_LAST, _SHORT_YEAR],
    10: [_YEAR_LAST, _SHORT_YEAR],
    12: [_YEAR_LAST, _SHORT_YEAR],
    14: [_YEAR_LAST],
}


def from_packed(values: NDArray[np.float64]) -> Times | None:
    """Local times from 202401, 20240131 and so on to 20240131235959, if nearly all are such."""
    known = values[np.isfinite(values)]
    middle = np.sort(known)[len(known) // 2]
    digits = len(f"{middle:.0f}")
    scale = 10.0 ** (digits - 4)
    # Ten digits that start with 17 or 18 are the Unix times of these years.
    earliest = 1900 if digits == 10 else 1700
    if digits not in _PADDING or not earliest * scale <= middle < 2200 * scale:
        return None
    fitting = np.where((values >= 1700 * scale) & (values < 2200 * scale), values, np.nan)
    text = _as_digits(fitting) + _PADDING[digits]
    # Weather services and power markets count the hours from 1 to 24.
    late = text.str.ends_with("240000").fill_null(False).to_numpy()
    moments = text.str.replace("240000$", "000000").str.to_datetime("%Y%m%d%H%M%S", strict=False)
    valid = len(moments) - moments.null_count()
    if valid < len(known) and (valid < 0.9 * len(known) or spelled_out(values) is not None):
        return None
    times: Times = moments.dt.epoch("ms").cast(pl.Float64).to_numpy() + late * DAY
    return times


def spelled_out(values: NDArray[np.float64]) -> pl.Series | None:
    """2403011230 as `24-03-01 12:30:00`, where numbers are dates with a short or a final year."""
    first = np.unique(values[:5000][np.isfinite(values[:5000])])
    if len(first) < _ENOUGH_VALUES or (first % 1).any() or not 0 < first[0] < first[-1] < 1e14:
        return None
    if np.ptp(first) < 100 or len(np.unique(np.diff(first))) == 1:  # a count, as far as it shows
        return None
    digits = len(f"{first[-1]:.0f}")
    digits += digits % 2  # a leading zero is lost
    for length, orders in _LAYOUTS.get(digits, ()):
        sample = _as_digits(first).str.zfill(digits).str.pad_end(length + 6, "0")
        if any(_all_valid(sample, order) for order in orders):
            text = _as_digits(values).str.zfill(digits).str.pad_end(length + 6, "0")
            parts = rf"^(\d\d)(\d\d)(\d{{{length - 4}}})(\d\d)(\d\d)(\d\d)$"
            return text.str.replace(parts, "${1}-${2}-${3} ${4}:${5}:${6}")
    return None


def _all_valid(digits: pl.Series, order: str) -> bool:
    moments = digits.str.to_datetime(f"{order}%H%M%S", strict=False)
    return bool(moments.dt.year().is_between(1900, 2099).fill_null(False).all())


def _as_digits(values: NDArray[np.float64]) -> pl.Series:
    return pl.Series(values, nan_to_null=True).cast(pl.Int64, strict=False).cast(pl.String)
