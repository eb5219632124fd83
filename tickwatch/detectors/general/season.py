"""One cycle's profile, learned as by Holt and Winters: added to a level, or multiplying it."""

import math

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.general.clock import DAY, HOUR, WEEK, YEAR

_BINS = 336  # A week of half hours. A longer cycle has several steps in a bin.
_LOWEST_FACTOR, _HIGHEST_FACTOR = 0.02, 50.0
_LARGEST_LESSON = 4.0  # In usual misses.

SEASON = record(
    period="f8",  # In ms or in steps, as is a position. 0 for no cycle.
    origin="f8",
    steps="f8",  # In one lap.
    bins="i8",
    multiplies="?",
    ready="?",  # After its first lap.
    seen="i8",
    anchor="f8",  # The level that the profile is measured from.
    miss="f8",
    profile=("f4", _BINS),
)


@formula
def calendar_periods(cadence: float) -> tuple[float, float]:
    """The two cycles of the calendar that a series this frequent may follow; 0 for none."""
    if cadence <= 0 or cadence > YEAR / 1.9:
        return 0.0, 0.0
    if cadence < HOUR / 100:
        return HOUR, DAY
    if cadence < DAY / 1.9:
        return DAY, WEEK
    return (WEEK if cadence < WEEK / 3 else 0.0), YEAR


@formula
def start_season(season: Record, period: float, steps: float, origin: float, times: bool) -> None:
    season.period, season.steps, season.origin = period, steps, origin
    season.bins = max(min(round(steps), _BINS), 1)
    season.multiplies, season.ready, season.seen, season.miss = times, False, 0, 0.0
    for k in range(_BINS):
        season.profile[k] = 1.0 if times else 0.0


@formula
def _bin(season: Record, position: float) -> int:
    laps = (position - season.origin) / season.period
    return int(math.floor(laps * season.bins + 0.5) % season.bins)


@formula
def season_effect(season: Record, position: float) -> tuple[float, float]:
    """What the cycle adds to a level at this position, and what it multiplies it by."""
    if not season.ready:
        return 0.0, 1.0
    effect = float(season.profile[_bin(season, position)])
    return (0.0, effect) if season.multiplies else (effect, 1.0)


@formula
def _set_effect(season: Record, at: int, departure: float) -> None:
    if not season.multiplies:
        season.profile[at] = departure
    elif season.anchor > 0:
        factor = 1 + departure / season.anchor
        season.profile[at] = min(max(factor, _LOWEST_FACTOR), _HIGHEST_FACTOR)


@formula
def learn_season(season: Record, position: float, value: float) -> None:
    season.seen += 1
    if season.seen == 1:
        season.anchor = value
    at = _bin(season, position)
    if not season.ready:
        _set_effect(season, at, value - season.anchor)
        season.ready = (position - season.origin) / season.period >= 1 - 1.5 / season.steps
        return

    effect = float(season.profile[at])
    factor = effect if season.multiplies else 1.0
    departure = season.anchor * (effect - 1) if season.multiplies else effect
    error = value - season.anchor - departure
    laps = max(season.seen / season.steps, 1.0)
    # An outlier must not come back a lap later, but one from the first lap must be unlearned.
    limit = max(_LARGEST_LESSON * season.miss, abs(departure) if laps < 4 else 0.0)
    lesson = min(max(error, -limit), limit)
    gain = max(1 / (laps + 0.5), 0.1 if season.steps > 100 else 0.03)
    _set_effect(season, at, departure + lesson * gain * min(season.bins / season.steps, 1.0))
    season.anchor += min(3 / season.steps, 0.4) * error / max(factor, 0.3)
    season.miss += (abs(error) - season.miss) / min(max(season.seen - season.steps, 1.0), 100.0)
