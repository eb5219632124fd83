"""Seasonal profiles, learned as by Holt and Winters, and the search for their period.

A profile is added to a level, or multiplies it. Its period is the calendar's, or the lag at which
the recent values are closest together.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, formula, record
from tickwatch.detectors.general.clock import DAY, HOUR, WEEK, YEAR

_BINS = 336  # A week of half hours. A longer cycle has several steps in a bin.
_LOWEST_FACTOR, _HIGHEST_FACTOR = 0.02, 50.0
_CLIP = 4.0  # In usual misses.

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

_KEPT = 512
# A period must bring values this much closer together than the shorter lags do.
_CLEAR_DIP = 0.85
# A multiple of the period fits as well as the period does, give or take this share.
_AS_GOOD = 1.08

HISTORY = record(count="i8", origin="f8", values=("f4", _KEPT))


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
    limit = max(_CLIP * season.miss, abs(departure) if laps < 4 else 0.0)
    clipped = min(max(error, -limit), limit)
    gain = max(1 / (laps + 0.5), 0.1 if season.steps > 100 else 0.03)
    _set_effect(season, at, departure + clipped * gain * min(season.bins / season.steps, 1.0))
    season.anchor += min(3 / season.steps, 0.4) * error / max(factor, 0.3)
    season.miss += (abs(error) - season.miss) / min(max(season.seen - season.steps, 1.0), 100.0)


@formula
def remember(history: Record, value: float, steps: int) -> None:
    """Keep a value that comes `steps` after the last. It stands in for the skipped ones too."""
    if history.count == 0:
        history.origin = value
    for _ in range(min(steps, _KEPT)):
        history.values[history.count % _KEPT] = value - history.origin
        history.count += 1


@formula
def search_is_due(seen: int) -> bool:
    return seen % (32 if seen < _KEPT else 256) == 0


@formula
def _distances(history: Record, count: int) -> Floats:
    """Per lag, the mean distance between values that far apart, less any steady trend."""
    values = np.empty(count)
    for i in range(count):
        values[i] = history.values[(history.count - count + i) % _KEPT]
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


@formula
def find_period(history: Record, current: int) -> int:
    """The period in steps. It stays `current` unless another is clearly better."""
    count = min(history.count, _KEPT)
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
