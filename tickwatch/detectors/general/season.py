"""Seasonal profiles, learned as by Holt and Winters, and the search for their period.

A profile is added to a level, or multiplies it. Its period is the calendar's, or the lag at which
the recent values are closest together.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, formula, record, routine
from tickwatch.detectors.general.clock import DAY, HOUR, WEEK, YEAR

# Three cycles, each added and then multiplied: the calendar's short and long one, and one found.
CYCLES = 6
SHORT, LONG, FOUND = 0, 2, 4
KEPT = 512  # Recent values. A power of two.
# The bins of each. The added ones can place an edge to the minute of a day, and to five minutes of
# a week. A longer cycle has several steps in a bin.
MOST_BINS = np.array([1440, 288, 2016, 336, KEPT // 3, KEPT // 3])
FIRST_BIN = np.cumsum(MOST_BINS) - MOST_BINS

# The least share of an error that a bin takes up. Added profiles are steady and multiplied ones
# quick, so that their average can suit either kind of series.
_LEAST_GAIN = np.array([0.04, 0.2, 0.1, 0.22, 0.04, 0.15])
_ANCHOR_GAIN = np.array([3.0, 1.0, 1.0, 3.0, 3.0, 1.0])  # Over a lap.
_SLOPE_GAIN, _SLOPE_DAMPING = 0.03, 0.1
_LOWEST_FACTOR, _HIGHEST_FACTOR = 0.02, 50.0
_CLIP, _GROSS = 3.0, 8.0  # In usual misses.
_GROSS_SCALES = 5.0
# A bin's doubt is 0, or the sign of a gross error in the last lap, or one of these: it holds only
# its first lap, or it was started again. The last grows by one with each lap since.
_FIRST_LAP, _RESTARTED = 2, 3

_RECENT_BINS, _RECENT_GAIN, _RECENT_FADE, _RECENT_MEMORY = 48, 0.3, 0.6, 1000

# A period must bring values this much closer together than the shorter lags do.
_CLEAR_DIP = 0.85
# A multiple of the period fits as well as the period does, give or take this share.
_AS_GOOD = 1.08

_SEASON = record(
    period="f8",  # In ms or in steps, as is a position. 0 for no cycle.
    origin="f8",
    steps="f8",  # In one lap.
    bins="i8",
    multiplies="?",
    ready="?",  # After its first lap.
    seen="i8",
    anchor="f8",  # The level that the profile is measured from.
    slope="f8",  # The anchor's, a step.
    miss="f8",
    swing="f8",  # The profile's largest effect.
    jump="f8",  # The last error, if it was beyond any effect.
    errors="i8",  # Since the first lap.
    passed="i8",  # Bins from the origin to the last value.
    in_bin="i8",  # Values since that bin was entered.
    doubt="i8",  # Its doubt then.
)

# What a long cycle has missed at each time of the last few short ones, as in a holiday week. The
# sums are of a regression of its errors on that, which says how much of it to add.
_RECENT = record(misses=("f4", _RECENT_BINS), squares="f8", products="f8")

SEASONS = record(
    cadence="f8",  # The one that the calendar's cycles were laid out for.
    history=record(count="i8", origin="f8", values=("f4", KEPT)),
    seasons=(_SEASON, CYCLES),
    profiles=("f4", MOST_BINS.sum()),
    recent=(_RECENT, 2),
    doubts=("i1", MOST_BINS.sum()),
)


@formula
def _calendar_periods(cadence: float) -> tuple[float, float]:
    """The two cycles of the calendar that a series this frequent may follow; 0 for none."""
    if cadence <= 0 or cadence > YEAR / 1.9:
        return 0.0, 0.0
    if cadence < HOUR / 100:
        return HOUR, DAY
    if cadence < DAY / 1.9:
        return DAY, WEEK
    return (WEEK if cadence < WEEK / 3 else 0.0), YEAR


@formula
def _position(cycle: int, local: float, step: int) -> float:
    """Where a point is: by local time in the calendar's cycles, by step in the one found."""
    return local if cycle < FOUND else float(step)


@routine
def _start_season(season: Record, cycle: int, period: float, step: float, position: float) -> None:
    season.period, season.steps, season.origin = period, period / step, position
    season.bins = max(min(round(season.steps), MOST_BINS[cycle]), 1)
    if season.steps > 1.5 * season.bins:  # The bins' edges go on round times, as people's do.
        width = period / season.bins
        season.origin = math.floor(position / width) * width + (width - step) / 2
    season.multiplies, season.ready = cycle % 2 == 1, False
    season.seen = season.passed = season.in_bin = season.errors = 0
    season.miss = season.slope = season.swing = season.jump = 0.0


@routine
def suspend_season(calendar: Record, cycle: int, local: float, step: int) -> None:
    """Forget a cycle's profile. Its first lap begins again with the next value."""
    season = calendar.seasons[cycle]
    width = calendar.cadence if cycle < FOUND else 1.0
    _start_season(season, cycle, season.period, width, _position(cycle, local, step) + width)


@formula
def _bins_passed(season: Record, position: float) -> int:
    return int(np.floor((position - season.origin) / season.period * season.bins + 0.5))


@formula
def _recent_bin(calendar: Record, local: float) -> tuple[int, float]:
    """The bin of the short cycle, and the share of it that one step is. 0 with no short cycle."""
    short = calendar.seasons[SHORT]
    if short.period == 0:
        return 0, 0.0
    bins = min(short.bins, _RECENT_BINS)
    at = (local + calendar.cadence / 2) % short.period / short.period * bins
    return int(at) % bins, min(bins / short.steps, 1.0)


@routine
def season_effect(calendar: Record, cycle: int, local: float, step: int) -> tuple[float, float]:
    """What a cycle adds to a level at this point, and what it multiplies it by."""
    season = calendar.seasons[cycle]
    if not season.ready:
        return 0.0, 1.0
    at = FIRST_BIN[cycle] + _bins_passed(season, _position(cycle, local, step)) % season.bins
    effect = float(calendar.profiles[at])
    if cycle // 2 == LONG // 2:
        recent = calendar.recent[cycle % 2]
        share = min(max(recent.products / recent.squares, 0.0), 1.2) if recent.squares else 0.0
        extra = share * recent.misses[_recent_bin(calendar, local)[0]]
        effect = effect * (1 + extra) if season.multiplies else effect + extra
    return (0.0, effect) if season.multiplies else (effect, 1.0)


@formula
def _as_effect(season: Record, departure: float, level: float) -> float:
    if not season.multiplies:
        return departure
    return min(max(1 + departure / level, _LOWEST_FACTOR), _HIGHEST_FACTOR) if level > 0 else 1.0


@routine
def _learn_first_lap(calendar: Record, cycle: int, passed: int, value: float) -> None:
    """Record the lap as it comes. At its end, take out its mean and the trend across it."""
    season, first = calendar.seasons[cycle], FIRST_BIN[cycle]
    profiles, bins = calendar.profiles, season.bins
    if season.seen == 1:
        season.anchor, profiles[first] = value, 0.0
    for k in range(season.passed + 1, min(passed + 1, bins)):
        profiles[first + k], season.in_bin, season.passed = profiles[first + k - 1], 0, k
    if passed < bins:
        season.in_bin += 1
        at = first + season.passed
        profiles[at] += (value - season.anchor - profiles[at]) / season.in_bin
        return

    # Left in the profile, a trend would be a cliff where the cycle wraps.
    rise = (value - season.anchor - profiles[first + passed % bins]) / (passed // bins * bins)
    mean = 0.0
    for k in range(bins):
        mean += (profiles[first + k] - k * rise) / bins
    for k in range(bins):
        departure = profiles[first + k] - k * rise - mean
        profiles[first + k] = _as_effect(season, departure, season.anchor + mean + k * rise)
        calendar.doubts[first + k] = _FIRST_LAP
        season.swing = max(season.swing, abs(departure))
    season.anchor += mean + passed * rise
    season.slope, season.ready = rise * bins / season.steps, True
    if cycle // 2 == LONG // 2:
        recent = calendar.recent[cycle % 2]
        recent.squares = recent.products = 0.0
        for k in range(_RECENT_BINS):
            recent.misses[k] = 0.0


@formula
def _learn_recent(calendar: Record, cycle: int, local: float, missed: float) -> None:
    recent = calendar.recent[cycle % 2]
    k, share = _recent_bin(calendar, local)
    known = float(recent.misses[k])
    recent.squares += known * known - recent.squares / _RECENT_MEMORY
    recent.products += known * missed - recent.products / _RECENT_MEMORY
    recent.misses[k] += share * (_RECENT_GAIN * missed - _RECENT_FADE * known)


@formula
def _bin_change(
    calendar: Record, cycle: int, at: int, error: float, scale: float
) -> tuple[float, float]:
    """How far an error moves its bin, and the error as the rest of the season takes it.

    A gross error is clipped, lest it come back a lap later. If the last lap had it too, or nothing
    has confirmed the bin, the pattern has changed and the bin starts again.
    """
    season, doubt = calendar.seasons[cycle], calendar.seasons[cycle].doubt
    miss = season.miss if season.errors > 3 else math.inf
    # The forecast's scale counts too, as a busy hour's ordinary errors dwarf a whole lap's.
    gross = season.seen > season.steps + 4 and abs(error) > max(
        _GROSS * season.miss, _GROSS_SCALES * scale
    )
    side = (1 if error > 0 else -1) if gross else 0
    if side != 0 and doubt in (side, _FIRST_LAP, _RESTARTED):
        calendar.doubts[at] = _RESTARTED
        return error / season.in_bin, 0.0
    restarted = doubt >= _RESTARTED and side == 0
    if season.in_bin == 1:
        calendar.doubts[at] = doubt + 1 if restarted and doubt < 10 else side
    # Elsewhere the gain must not step from lap to lap, or a trend would leave a cliff at the wrap.
    laps = doubt - 1.0 if restarted else max(season.seen / season.steps, 1.0) + 0.5
    gain = max(1 / laps, _LEAST_GAIN[cycle]) * min(season.bins / season.steps, 1.0)
    clipped = min(max(error, -_CLIP * miss), _CLIP * miss)
    return gain * (error if restarted else clipped), clipped


@routine
def learn_season(
    calendar: Record,
    cycle: int,
    local: float,
    step: int,
    value: float,
    scale: float,
    ahead: int,
    moved: bool,
) -> None:
    """Learn a value that comes `ahead` steps after the last, and has `moved` if it differs."""
    season = calendar.seasons[cycle]
    season.seen += 1
    passed = _bins_passed(season, _position(cycle, local, step))
    if not season.ready:
        _learn_first_lap(calendar, cycle, passed, value)
        return

    at = FIRST_BIN[cycle] + passed % season.bins
    effect = float(calendar.profiles[at])
    season.anchor += season.slope * min(ahead, season.steps)
    factor = effect if season.multiplies else 1.0
    departure = season.anchor * (effect - 1) if season.multiplies else effect
    error = value - season.anchor - departure
    season.swing = max(season.swing, abs(departure))
    # Far beyond the profile's range, one value is an outlier, and two are a new level.
    jumped, season.jump = error * season.jump > 0, 0.0
    if season.errors > 10 and 0 < 3 * season.swing + 20 * season.miss < abs(error):
        season.anchor += error / factor if jumped else 0.0
        season.jump = 0.0 if jumped else error
        return

    if passed != season.passed:
        season.passed, season.in_bin, season.doubt = passed, 0, calendar.doubts[at]
    season.in_bin += 1
    season.errors += moved
    change, clipped = _bin_change(calendar, cycle, at, error, scale)
    if season.anchor > 0 or not season.multiplies:
        calendar.profiles[at] = _as_effect(season, departure + change, season.anchor)
        if cycle // 2 == LONG // 2:
            share = min(max(clipped / (season.anchor * factor), -0.9), 1.0)
            _learn_recent(calendar, cycle, local, share if season.multiplies else clipped)
    rate = min(_ANCHOR_GAIN[cycle] / season.steps, 0.4)
    move = rate * clipped / max(factor, 0.3)
    season.anchor += move
    season.slope += rate * (_SLOPE_GAIN * move - _SLOPE_DAMPING * season.slope)
    if not moved:  # A night of zeros would make every error of the day look gross.
        return
    size = (
        min(abs(error), _GROSS * season.miss) if season.errors > 3 and season.miss else abs(error)
    )
    season.miss += (size - season.miss) / min(season.errors, max(season.steps, 200))


@formula
def _distances(history: Record, count: int) -> Floats:
    """Per lag, the mean distance between values that far apart, less any steady trend."""
    values = np.empty(count)
    for i in range(count):
        values[i] = history.values[(history.count - count + i) % KEPT]
    distances = np.empty(count // 2 + 1)
    for lag in range(len(distances)):
        drift, total = 0.0, 0.0
        for i in range(lag):
            drift += (values[count - 1 - i] - values[i]) / (count - lag)
        for i in range(count - lag):
            total += abs(values[i + lag] - values[i] - drift)
        distances[lag] = total / (count - lag)
    return distances


@formula
def _dip(distances: Floats, period: int) -> float:
    """The distance at the period's multiples, over that at the lags between them."""
    on, between = 0.0, 0.0
    for multiple in range(period, len(distances), period):
        on += distances[multiple]
        for lag in range(multiple - period + 1, multiple):
            between += distances[lag] / (period - 1)
    return on / between if between > 0 else math.inf


@routine
def _find_period(history: Record, current: int) -> int:
    """The period in steps. It stays `current` unless another is clearly better."""
    count = min(history.count, KEPT)
    distances = _distances(history, count)
    found, to_beat, incumbent = current, _CLEAR_DIP, math.inf
    for period in range(2, count // 3 + 1):
        dip = _dip(distances, period) + 0.01  # Keeps rounding from choosing among exact fits.
        if period == current:
            incumbent = dip
        if dip < to_beat:
            multiple = to_beat < _CLEAR_DIP and period % found == 0
            if not multiple or dip * _AS_GOOD < to_beat:
                found, to_beat = period, dip
    return current if incumbent < to_beat * _AS_GOOD and current <= found else found


@routine
def review_cycles(calendar: Record, clock: Record, value: float, ahead: int, seen: int) -> None:
    """Keep the `seen`th value, and start again any cycle whose cadence or period has changed."""
    history, seasons = calendar.history, calendar.seasons
    if history.count == 0:
        history.origin = value
    for _ in range(min(ahead, KEPT)):  # The value stands in for skipped steps too.
        history.values[history.count % KEPT] = value - history.origin
        history.count += 1

    cadence, tolerance = clock.cadence, 1.1 if seen < 30 else 1.9
    if cadence > 0 and not calendar.cadence / tolerance < cadence < calendar.cadence * tolerance:
        calendar.cadence, periods = cadence, _calendar_periods(cadence)
        for cycle in range(FOUND):
            local = float(clock.time + clock.offset)
            _start_season(seasons[cycle], cycle, periods[cycle // 2], cadence, local)
    if seen % (32 if seen < KEPT else 256) == 0:
        current = int(seasons[FOUND].period)
        found = _find_period(history, current)
        if found not in (current, seasons[SHORT].bins, seasons[LONG].bins):
            for cycle in range(FOUND, CYCLES):
                _start_season(seasons[cycle], cycle, float(found), 1.0, float(clock.step))
