"""A series' cadence, found from the gaps between its points, its steps and its closed days."""

import math
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Record, formula, record, routine

TIMED, PER_BLOCK = 0, 1

HOUR = 3_600_000.0
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 365.2425 * DAY
MONTH = YEAR / 12

_GAPS = 31
_MEMORY = 1000
_PAUSE_MEMORY = 4 * WEEK
_LONGEST_OUTAGE = 400  # In days. Closed ones beyond it are not counted.
# Gaps within this share of one another are alike. February is 10% shorter than January.
_ALIKE = 0.12

CLOCK = record(
    points="i8",
    order="i8",
    time="i8",
    step="i8",  # Steps since the first point, skipped ones included.
    cadence="f8",  # In ms; 0 while unknown.
    mean_gap="f8",
    gaps=("f8", _GAPS),
    pauses=("f8", 2),  # The longest recent gap, and the next longest.
    offset="i8",  # Of local time from UTC, in ms.
    absences=("u1", 7),  # Per day of the week from Monday: the weeks in a row with no point.
)


def kind_of(series_id: str) -> int:
    """The kind to pass to `GeneralModel.step` for this series."""
    return PER_BLOCK if series_id.startswith(("bitcoin:block:", "ethereum:block:")) else TIMED


def utc_offsets(times: Ints, zone: tzinfo) -> Ints:
    """The ms by which the zone's clocks are ahead of UTC at each time."""
    if zone is UTC:
        return np.zeros(len(times), np.int64)
    # Clocks change on a quarter of an hour, and `datetime` knows the years 1 to 9999.
    quarters, index = np.unique(times.clip(-6e13, 2.5e14) // 900_000, return_inverse=True)
    epoch, quarter = datetime.fromtimestamp(0, UTC), timedelta(minutes=15)
    found = [(epoch + quarter * at).astimezone(zone).utcoffset() for at in quarters.tolist()]
    return np.array(found, "timedelta64[ms]").astype(np.int64)[index]


@formula
def _lower_median(gaps: Floats, count: int) -> float:
    median = 0.0
    for i in range(count):
        below = 0
        for j in range(count):
            below += gaps[j] < gaps[i]
        if 2 * below < count:
            median = max(median, gaps[i])
    return median


@formula
def _on_calendar(gap: float) -> float:
    """Months, quarters and years vary in length, so their cadence is the average one."""
    months = round(gap / MONTH)
    return months * MONTH if months > 0 and abs(gap - months * MONTH) < 3 * DAY else gap


@formula
def _learn_cadence(clock: Record, gap: float) -> None:
    """The usual gap where most gaps are alike, and else the mean gap."""
    clock.gaps[(clock.points - 1) % _GAPS] = gap
    clipped = min(gap, 10 * clock.mean_gap) if clock.points > 1 else gap
    clock.mean_gap += (clipped - clock.mean_gap) / min(clock.points, _MEMORY)
    if gap == clock.cadence:
        return
    count = min(clock.points, _GAPS)
    median = _lower_median(clock.gaps, count)
    alike = 0
    for i in range(count):
        alike += abs(clock.gaps[i] - median) <= _ALIKE * median
    clock.cadence = _on_calendar(median) if 2 * alike >= count else clock.mean_gap


@formula
def _learn_pauses(clock: Record, gap: float) -> None:
    kept = math.exp(-gap / max(_PAUSE_MEMORY, 300 * clock.cadence))
    longest, second = kept * clock.pauses[0], kept * clock.pauses[1]
    clock.pauses[0], clock.pauses[1] = max(longest, gap), max(second, min(longest, gap))


@formula
def _weekday(day: int) -> int:
    return (day + 3) % 7  # 1970 began on a Thursday.


@formula
def _is_closed(clock: Record, day: int) -> bool:
    """Holidays can take a working day two weeks running, so that takes a third."""
    return bool(clock.absences[_weekday(day)] >= (2 if _weekday(day) >= 5 else 3))


@formula
def _pass_days(clock: Record, local: int) -> float:
    """Note the days without a point since the last one. Gives the ms of those that are closed."""
    last, today, closed = int((clock.time + clock.offset) // DAY), int(local // DAY), 0.0
    for day in range(last + 1, min(today, last + _LONGEST_OUTAGE)):
        was_closed = _is_closed(clock, day)
        closed += DAY * was_closed
        if today - last < 7 and 0 < clock.cadence < 1.1 * DAY:
            clock.absences[_weekday(day)] = min(clock.absences[_weekday(day)] + 1, 3)
            if _is_closed(clock, day) and not was_closed:
                clock.pauses[0] = clock.pauses[1] = 0.0  # They were these days.
    clock.absences[_weekday(today)] = 0
    if clock.cadence >= 1.1 * DAY:
        for day in range(7):
            clock.absences[day] = 0
    return closed


@formula
def next_time(clock: Record, time: float) -> float:
    """When the step after one at `time` is due, past any days on which the series has no points."""
    time += clock.cadence
    for _ in range(6):
        if not _is_closed(clock, int((time + clock.offset) // DAY)):
            break
        time += DAY
    return float(time)


@routine
def advance_clock(clock: Record, order: int, time: int, offset: int, per_block: bool) -> None:
    """Move on to a point, whose local time is `time + offset`."""
    if clock.points > 0:
        gap = float(time) - float(clock.time)
        if per_block:
            steps = order - clock.order
            clock.mean_gap += (gap / steps - clock.mean_gap) / min(clock.points, _MEMORY)
            clock.cadence = max(clock.mean_gap, 0.0)
        else:
            gap = max(gap - _pass_days(clock, time + offset), 1.0)
            _learn_cadence(clock, gap)
            _learn_pauses(clock, gap)
            steps = max(round(gap / clock.cadence), 1)
        clock.step += steps
    clock.points += 1
    clock.order, clock.time, clock.offset = order, time, offset
