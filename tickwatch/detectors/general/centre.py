"""The forecast's centre: exponential smoothers under each season, averaged by their recent fit.

A smoother has a level, a damped trend and a departure that fades. Each pair of a season and a
smoother is a candidate, whose weight follows its likelihood (dynamic model averaging).
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, formula, record
from tickwatch.detectors.general.season import (
    HISTORY,
    SEASON,
    calendar_periods,
    find_period,
    learn_season,
    remember,
    search_is_due,
    season_effect,
    start_season,
)
from tickwatch.detectors.student import student_surprisal

# Errors are not independent, so their full likelihood would be too sure of the winner.
_TEMPER = 0.4
_FORGETTING = 1 - 1 / 300
# No candidate falls further behind than this, so each can come back when the series changes.
FURTHEST_BEHIND = 14.0

# One row per candidate. A gain is the share of each error that a part takes up.
_GAINS = np.array(
    [
        # level, trend, departure, and the share of the departure that lasts a step
        [0.005, 0.0, 0.0, 0.0],  # Noise around a steady mean.
        [0.05, 0.0, 0.0, 0.0],  # Noise around a mean that wanders.
        [0.03, 0.0, -0.2, 0.6],  # A queue: what one step misses, the next ones make up.
        [0.01, 0.0, 0.25, 0.9],  # Noisy swells.
        [0.03, 0.0, 0.9, 0.5],  # Short bursts.
        [0.03, 0.0, 0.9, 0.9],  # Long bursts.
        [0.45, 0.0, 0.0, 0.0],  # A noisy random walk.
        [1.0, 0.0, 0.0, 0.0],  # A random walk.
        [0.25, 0.02, 0.0, 0.0],  # A noisy trend.
        [0.9, 0.2, 0.0, 0.0],  # A smooth curve.
    ]
)
SMOOTHERS = len(_GAINS)
_LEVEL_GAIN, _TREND_GAIN, _DEPARTURE_GAIN, _LASTING = (column.copy() for column in _GAINS.T)
_TREND_LASTING = np.where(_TREND_GAIN > 0.1, 0.9, 0.995)

SMOOTHER = record(level="f8", trend="f8", departure="f8", outlier="f8")

# Two cycles of the calendar and one found in the values, each added and multiplied. A last
# group of smoothers has no season.
SEASONS = 6
_FOUND = 4
_CANDIDATES = (SEASONS + 1) * SMOOTHERS
_OUTLIER = 5.0  # In scales.
# In log likelihood a step, so that a season must be better than none to be used.
_SEASON_PENALTY = 0.01
# Beyond this many steps, a gap makes a forecast no vaguer.
_LONGEST_RESPONSE = 240

CENTRE = record(
    cadence="f8",  # The one that the calendar's cycles were laid out for.
    history=HISTORY,
    seasons=(SEASON, SEASONS),
    smoothers=(SMOOTHER, _CANDIDATES),
    losses=("f8", _CANDIDATES),
    weights=("f8", _CANDIDATES),
)


@formula
def add_loss(loss: float, latest: float) -> float:
    return _FORGETTING * loss + _TEMPER * latest


@formula
def set_weights(losses: Floats, weights: Floats) -> None:
    """Turn losses into weights that sum to 1. An infinite loss gets none."""
    best, total = math.inf, 0.0
    for loss in losses:
        best = min(best, loss)
    for k in range(len(losses)):
        if losses[k] < math.inf:
            losses[k] = min(losses[k] - best, FURTHEST_BEHIND)
        # Without weight at the back, a candidate that is far off cannot drag the average.
        weights[k] = math.exp(-losses[k]) if losses[k] < FURTHEST_BEHIND / 2 else 0.0
        total += weights[k]
    for k in range(len(losses)):
        weights[k] /= total


@formula
def start_smoother(smoother: Record, level: float) -> None:
    smoother.level, smoother.trend, smoother.departure, smoother.outlier = level, 0.0, 0.0, 0.0


@formula
def _carried(k: int, steps: int) -> tuple[float, float, float]:
    """Over `steps`: the trends that add up, and the shares left of the trend and the departure."""
    lasting = _TREND_LASTING[k]
    if steps == 1:
        return 1.0, lasting, _LASTING[k]
    left = lasting ** float(steps)
    return (1 - left) / (1 - lasting), left, _LASTING[k] ** float(steps)


@formula
def project(smoother: Record, k: int, steps: int) -> float:
    trends, _, left = _carried(k, steps)
    return float(smoother.level + trends * smoother.trend + left * smoother.departure)


@formula
def impulse_response(k: int, steps: int) -> float:
    """The share of an error that is still in the forecast `steps` later."""
    trends, _, left = _carried(k, steps)
    return float(_LEVEL_GAIN[k] + trends * _TREND_GAIN[k] + left * _DEPARTURE_GAIN[k])


@formula
def learn_smoother(
    smoother: Record, k: int, steps: int, error: float, limit: float, seen: int
) -> None:
    """Errors beyond `limit` count in full only from the second in a row: that is a shift."""
    outlier = error if abs(error) > limit else 0.0
    if outlier * smoother.outlier <= 0 and _LEVEL_GAIN[k] < 1:
        error = min(max(error, -limit), limit)
    smoother.outlier = outlier
    trends, trend_left, departure_left = _carried(k, steps)
    level_gain = max(_LEVEL_GAIN[k], (1 - abs(_DEPARTURE_GAIN[k])) / seen)
    smoother.level += trends * smoother.trend + level_gain * error
    smoother.trend = trend_left * smoother.trend + _TREND_GAIN[k] * error / steps
    smoother.departure = departure_left * smoother.departure + _DEPARTURE_GAIN[k] * error


@formula
def start_centre(centre: Record, value: float) -> None:
    for candidate in range(_CANDIDATES):
        start_smoother(centre.smoothers[candidate], value)
        centre.losses[candidate] = math.inf if candidate < SEASONS * SMOOTHERS else 0.0
    set_weights(centre.losses, centre.weights)


@formula
def _effect(centre: Record, group: int, time: float, step: int) -> tuple[float, float]:
    if group == SEASONS:
        return 0.0, 1.0
    return season_effect(centre.seasons[group], time if group < _FOUND else float(step))


@formula
def centre_at(centre: Record, time: float, step: int, ahead: int) -> float:
    """The forecast for a point at `time` and `step`, which is `ahead` of the last one learned."""
    total = 0.0
    for group in range(SEASONS + 1):
        shift, factor = _effect(centre, group, time, step)
        for k in range(SMOOTHERS):
            candidate = group * SMOOTHERS + k
            if centre.weights[candidate] > 0:
                level = project(centre.smoothers[candidate], k, ahead)
                total += centre.weights[candidate] * (shift + factor * level)
    return total


@formula
def widening(centre: Record, ahead: int) -> float:
    """How much larger the errors are `ahead` steps on than one step on."""
    variance = 1.0
    for steps in range(1, min(ahead, _LONGEST_RESPONSE)):
        carried = 0.0
        for candidate in range(_CANDIDATES):
            if centre.weights[candidate] > 0:
                carried += centre.weights[candidate] * impulse_response(
                    candidate % SMOOTHERS, steps
                )
        variance += carried * carried
    return math.sqrt(variance)


@formula
def _restart_cycle(centre: Record, first: int, period: float, steps: float, origin: float) -> None:
    for group in range(first, first + 2):
        start_season(centre.seasons[group], period, steps, origin, group > first)
        for k in range(SMOOTHERS):
            centre.losses[group * SMOOTHERS + k] = math.inf


@formula
def _review_cycles(centre: Record, clock: Record, seen: int) -> None:
    cadence = clock.cadence
    tolerance = 1.1 if seen < 30 else 1.9
    if cadence > 0 and not centre.cadence / tolerance < cadence < centre.cadence * tolerance:
        centre.cadence = cadence
        for cycle, period in enumerate(calendar_periods(cadence)):
            _restart_cycle(centre, 2 * cycle, period, period / cadence, float(clock.time))
    if search_is_due(seen):
        current = int(centre.seasons[_FOUND].period)
        found = find_period(centre.history, current)
        if found not in (current, centre.seasons[0].bins, centre.seasons[2].bins):
            _restart_cycle(centre, _FOUND, float(found), float(found), float(clock.step))


@formula
def _learn_seasons(centre: Record, clock: Record, value: float) -> None:
    for group in range(SEASONS):
        season = centre.seasons[group]
        if season.period > 0:
            was_ready = season.ready
            learn_season(season, float(clock.time if group < _FOUND else clock.step), value)
            if season.ready and not was_ready:
                for candidate in range(group * SMOOTHERS, (group + 1) * SMOOTHERS):
                    start_smoother(centre.smoothers[candidate], season.anchor)
                    centre.losses[candidate] = FURTHEST_BEHIND / 2


@formula
def learn_centre(
    centre: Record, clock: Record, ahead: int, value: float, scale: float, seen: int
) -> None:
    """Learn the `seen`th value, which came at the clock's time and was forecast with `scale`."""
    limit = _OUTLIER * scale if seen > 5 else math.inf
    for group in range(SEASONS + 1):
        if centre.losses[group * SMOOTHERS] == math.inf:
            continue
        shift, factor = _effect(centre, group, float(clock.time), clock.step)
        penalty = _SEASON_PENALTY if group < SEASONS else 0.0
        for k in range(SMOOTHERS):
            candidate = group * SMOOTHERS + k
            smoother = centre.smoothers[candidate]
            error = value - shift - factor * project(smoother, k, ahead)
            centre.losses[candidate] = add_loss(
                centre.losses[candidate], student_surprisal(4.0, error / scale) + penalty
            )
            learn_smoother(smoother, k, ahead, error / factor, limit / factor, seen)
    remember(centre.history, value, ahead)
    _review_cycles(centre, clock, seen)
    _learn_seasons(centre, clock, value)
    set_weights(centre.losses, centre.weights)
