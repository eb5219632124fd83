"""The zone of times that have no offset, from a header or a flag, and their conversion to UTC."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.sources.files.sheet import Sheet

# Floats hold each millisecond of the years 1 to 9999 exactly, and NaN stands for "unreadable".
Times = NDArray[np.float64]

EARLIEST, LATEST = -62_135_596_800_000, 253_402_300_799_999
_OFFSET = re.compile(
    r"(?:(?:utc|gmt)[ _]?|[(\[]|\s(?=.\d\d:\d\d))(?P<sign>[-+−–]) ?(?P<hours>1[0-4]|0?\d)"
    r"(?::?(?P<minutes>[0-5]\d)|(?P<fraction>\.(?:5|75)))?h?(?![a-z\d])"
)
_PLACE = re.compile(r"(?:[A-Z][a-z]+|US)(?:/[A-Z][A-Za-z_-]+){1,2}")
_STEADY_ZONES = {
    "jst": "Asia/Tokyo",
    "kst": "Asia/Seoul",
    "hkt": "Asia/Hong_Kong",
    "sgt": "Asia/Singapore",
    "msk": "Europe/Moscow",
    "trt": "Europe/Istanbul",
    "beijing": "Asia/Shanghai",
}
# People write these all year round, whatever the clocks do, and some name several zones.
_UNCLEAR = re.compile(
    r"[ecmp][sd]?t|[cew]es?t|mes?z|a[ecw][sd]t|nz[sd]t|[abi]st|brt|eastern|central|pacific"
)
_FILLER = ("time", "standard", "daylight")


@dataclass(frozen=True, slots=True)
class Zone:
    """An IANA `name`, or else `minutes` east of UTC. `unclear` is a word that settles neither."""

    name: str | None = None
    minutes: int = 0
    unclear: str = ""

    def __str__(self) -> str:
        hours, minutes = divmod(abs(self.minutes), 60)
        offset = f"{'-' if self.minutes < 0 else '+'}{hours:02}:{minutes:02}"
        return self.name or f"UTC{offset if self.minutes else ''}"


def find_zone(titles: Iterable[str], flag: str | None) -> Zone:
    """The zone that the time columns' titles state, as in `Time (UTC+8)`, else that of `flag`."""
    title = " ".join(title[:200] for title in titles)
    if offset := _OFFSET.search(title.lower()):
        hours = int(offset["hours"]) + float(offset["fraction"] or 0)
        minutes = round(60 * hours) + int(offset["minutes"] or 0)
        return Zone(minutes=minutes if offset["sign"] == "+" else -minutes)
    for name in _PLACE.findall(title):
        try:
            return Zone(ZoneInfo(name).key)
        except (KeyError, ValueError, OSError):
            continue  # such as Date/Time
    words = [word for word in re.findall(r"[^\W\d_]+", title) if word.lower() not in _FILLER]
    # In the middle of a title, `et` is French.
    for word in words[-1:] + re.findall(r"[(\[]([A-Za-z]+)", title):
        if word.lower() in _STEADY_ZONES:
            return Zone(_STEADY_ZONES[word.lower()])
        if _UNCLEAR.fullmatch(word.lower()):
            return Zone(flag, unclear="" if flag else word)
    return Zone() if {"utc", "gmt"} & {word.lower() for word in words} else Zone(flag)


def to_utc(sheet: Sheet, local: Times, zone: Zone) -> Times:
    """Wall-clock times in `zone` as Unix times. One that the clocks skipped gives NaN."""
    if np.isnan(local).all():
        return local
    if zone.unclear and (local % DAY > 0).any():
        raise InputError(
            f"{sheet.label}: the header puts the times in {zone.unclear!r}, which may mean more "
            "than one offset; name the zone with --timezone, such as America/New_York"
        )
    sheet.note(f"times taken as {zone}")
    if (name := zone.name) is None:
        return local - zone.minutes * MINUTE
    local = np.where((local >= EARLIEST) & (local <= LATEST), local, np.nan)

    def convert(clock: Times, ambiguous: Literal["earliest", "latest"]) -> Times:
        naive = pl.Series(clock, nan_to_null=True).cast(pl.Int64).cast(pl.Datetime("ms"))
        aware = naive.dt.replace_time_zone(name, ambiguous=ambiguous, non_existent="null")
        return aware.dt.epoch("ms").cast(pl.Float64).to_numpy().copy()

    times, later = convert(local, "earliest"), convert(local, "latest")
    twice = np.flatnonzero(later > times)
    # Each stretch of adjacent rows in the hour that comes twice, in the order of time.
    newest_first = np.nansum(np.sign(np.diff(local))) < 0
    for rows in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1) if len(twice) else ():
        second = _second_pass(local, rows[::-1] if newest_first else rows)
        times[second] = later[second]
    # Where the clocks change at midnight, that day starts at 01:00.
    no_midnight = np.isnan(times) & (local % DAY == 0)
    times[no_midnight] = convert(local[no_midnight] + HOUR, "earliest")
    return times


def _second_pass(local: Times, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Those of `rows` that come after the clocks went back."""
    clock = local[rows]
    if len(back := np.flatnonzero(np.diff(clock) < 0)):
        return rows[back[0] + 1 :]
    # Hourly rows never step back: the hour has twice as many as the one before or after it.
    usual = max(int((local == clock[0] + step).sum()) for step in (-HOUR, HOUR))
    doubled = clock[0] == clock[-1] and np.count_nonzero(local == clock[0]) > max(usual, 1)
    return rows[(len(rows) + 1) // 2 :] if doubled else rows[:0]
