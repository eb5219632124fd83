"""The forecast's centre: exponential smoothers under each season, averaged by their recent fit.

Each pair of a season and a smoother is a candidate. One step ahead, its weight follows its
likelihood (dynamic model averaging). Further ahead other candidates are best, and a blend beats any
one of them, so those weights are learned from the blend's own errors there (Bernstein online
aggregation).
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, Records, formula, record, routine
from tickwatch.detectors.general.misses import MISSES, SLOTS, note_misses, slot_at
from tickwatch.detectors.general.season import (
    CYCLES,
    LONG,
    SEASONS,
    learn_season,
    review_cycles,
    season_effect,
    suspend_season,
)
from tickwatch.detectors.general.smoothers import (
    GROUPS,
    SMOOTHER,
    SMOOTHERS,
    carried,
    error_response,
    has_trend,
    learn_smoother,
)
from tickwatch.detectors.general.zeros import has_no_level, often_rests
from tickwatch.detectors.student import student_surprisal

_CANDIDATES = GROUPS * SMOOTHERS
# Errors are not independent, so their full likelihood would be too sure of the winner.
_TEMPER = 0.4
_FORGETTING = 1 - 1 / 300
# No candidate falls further behind than this, so each can come back when the series changes.
_FURTHEST_BEHIND = 14.0
# A candidate with less than this share of the best one's weight cannot drag the average.
_LEAST_WEIGHT = 1e-3
_NEWCOMER_LOSS = 9.0  # A season that has just become ready starts with less than that.
# In log likelihood a step, so that a season must be better than none to be used.
_SEASON_PENALTY = 0.01
# Beyond this many steps, a gap makes a forecast no vaguer.
_LONGEST_RESPONSE = 240

# The steps ahead at which the far weights are trained. The ends are prime, so that the forecasts
# start at every phase of a season.
_FAR_FIRST, _FAR_LAST = np.array([2, 8]), np.array([7, 29])
_FAR_HORIZONS = np.array([1.0, 4.0, 16.0])  # Where the near weights and each far set count in full.

_FAR_RATE, _FAR_FORGETTING = 0.05, 1 - 1 / 1000
_NEAR_SHARE = 0.15  # Of the one-step losses, which are the far weights' prior.

_FAR = record(
    step="i8",  # At which the smoothers were copied.
    seen="i8",
    miss="f8",  # The blend's mean absolute error.
    smoothers=(SMOOTHER, _CANDIDATES),
    losses=("f4", _CANDIDATES),
    weights=("f4", _CANDIDATES),
)

CENTRE = record(
    calendar=SEASONS,
    smoothers=(SMOOTHER, _CANDIDATES),
    losses=("f8", _CANDIDATES),  # Infinite while a group's season is not ready.
    weights=("f8", _CANDIDATES),
    far=(_FAR, len(_FAR_LAST)),
    misses=(MISSES, 2),  # In the short cycle and the long one.
)


@formula
def add_loss(loss: float, latest: float) -> float:
    """A candidate's discounted loss, after one more negative log likelihood."""
    return _FORGETTING * loss + _TEMPER * latest


@routine
def set_weights(losses: Floats, weights: Floats, size: int) -> None:
    """Turn losses, in groups of `size`, into weights that sum to 1. An infinite loss gets none."""
    best, total = math.inf, 0.0
    for loss in losses:
        best = min(best, loss)
    for first in range(0, len(losses), size):
        leader = math.inf
        for k in range(first, first + size):
            leader = min(leader, losses[k])
        for k in range(first, first + size):
            if leader < math.inf:
                behind = min(losses[k] - leader, _FURTHEST_BEHIND)
                losses[k] = min(leader - best, _FURTHEST_BEHIND) + behind
            weights[k] = math.exp(-losses[k])
            total += weights[k]
    for k in range(len(losses)):
        weights[k] /= total


@routine
def _forecasts(
    centre: Record, smoothers: Records, local: float, step: int, ahead: int
) -> tuple[Floats, Floats]:
    """Each candidate's forecast, `ahead` of these smoothers, and each group's seasonal factor."""
    forecasts, factors = np.empty(_CANDIDATES), np.ones(GROUPS)
    for k in range(SMOOTHERS):
        trends, _, left = carried(k, ahead)
        for at in range(k, _CANDIDATES, SMOOTHERS):
            smoother = smoothers[at]
            forecasts[at] = smoother.level + trends * smoother.trend + left * smoother.departure
    for group in range(CYCLES):
        shift, factors[group] = season_effect(centre.calendar, group, local, step)
        for at in range(group * SMOOTHERS, (group + 1) * SMOOTHERS):
            forecasts[at] = shift + factors[group] * forecasts[at]
    return forecasts, factors


@routine
def _blend(centre: Record, forecasts: Floats, weights: Floats, local: float) -> float:
    """The weighted mean, with the groups that missed at this time before held back."""
    short = centre.misses[0].penalties[slot_at(centre, 0, local)]
    long, top = centre.misses[1].penalties[slot_at(centre, 1, local)], 0.0
    for group in range(GROUPS):
        penalty = float(short[group]) + float(long[group])
        factor = math.exp(-penalty) if penalty else 1.0
        for at in range(group * SMOOTHERS, (group + 1) * SMOOTHERS):
            weights[at] *= factor if centre.losses[at] < math.inf else 0.0
            top = max(top, weights[at])
    total, mass = 0.0, 0.0
    for at in range(_CANDIDATES):
        if weights[at] > _LEAST_WEIGHT * top:
            total += weights[at] * forecasts[at]
            mass += weights[at]
    return total / mass


@routine
def _weights_at(centre: Record, ahead: float) -> Floats:
    """Between the trained horizons, weights are interpolated in the log of the steps ahead."""
    weights = np.empty(_CANDIDATES)
    for at in range(_CANDIDATES):
        weights[at] = centre.weights[at]
    for k in range(len(_FAR_LAST)):
        near, far = _FAR_HORIZONS[k], centre.far[k]
        if ahead > near and far.seen > 0:
            share = min(math.log(ahead / near) / math.log(_FAR_HORIZONS[k + 1] / near), 1.0)
            for at in range(_CANDIDATES):
                weights[at] += share * (far.weights[at] - weights[at])
    return weights


@routine
def centre_at(centre: Record, local: float, step: int, ahead: int) -> float:
    """The forecast for a point at a local time and `step`, `ahead` of the last one learned."""
    forecasts, _ = _forecasts(centre, centre.smoothers, local, step, ahead)
    return _blend(centre, forecasts, _weights_at(centre, float(ahead)), local)


@routine
def widening(centre: Record, ahead: int) -> float:
    """How much larger the errors are `ahead` steps on than one step on, by the smoothers."""
    shares = np.zeros(SMOOTHERS)
    for at in range(_CANDIDATES):
        shares[at % SMOOTHERS] += centre.weights[at]
    variance = 1.0
    for steps in range(1, min(ahead, _LONGEST_RESPONSE)):
        response = 0.0  # The share of an error that is still in the forecast `steps` later.
        for k in range(SMOOTHERS):
            if shares[k] > _LEAST_WEIGHT:
                response += shares[k] * error_response(k, steps)
        variance += response * response
    return math.sqrt(variance)


@routine
def _start_group(centre: Record, group: int, level: float, trend: float, loss: float) -> None:
    for k in range(SMOOTHERS):
        at = group * SMOOTHERS + k
        smoother = centre.smoothers[at]
        smoother.level, smoother.departure, smoother.outlier = level, 0.0, 0.0
        smoother.trend = trend if has_trend(k) else 0.0
        centre.losses[at] = loss
        for far in centre.far:
            far.smoothers[at], far.losses[at] = smoother, 0.0
    short, long = centre.misses[0].penalties, centre.misses[1].penalties
    for slot in range(SLOTS):
        # Where the short cycle is needed, a later season must first show that it knows as much.
        short[slot, group] = short[slot, CYCLES] if group >= LONG else 0
        long[slot, group] = 0


@formula
def start_centre(centre: Record, value: float) -> None:
    """Begin at a series' first value, with no season."""
    for group in range(GROUPS):
        _start_group(centre, group, value, 0.0, math.inf if group < CYCLES else 0.0)
    set_weights(centre.losses, centre.weights, SMOOTHERS)


@routine
def _learn_near(
    centre: Record,
    local: float,
    step: int,
    ahead: int,
    value: float,
    scale: float,
    seen: int,
    rests: bool,
) -> None:
    forecasts, factors = _forecasts(centre, centre.smoothers, local, step, ahead)
    misfits = np.zeros(GROUPS)  # Of each group's leading smoother.
    for group in range(GROUPS):
        if centre.losses[group * SMOOTHERS] == math.inf:
            continue
        # At rest no season can do better than none, so it need not.
        penalty, leader = _SEASON_PENALTY if group < CYCLES and not rests else 0.0, math.inf
        trust = min(factors[group], 1.0)  # A trough says little about the level.
        clip = scale / factors[group] if seen > 5 else math.inf
        for k in range(SMOOTHERS):
            at = group * SMOOTHERS + k
            error = value - forecasts[at]
            misfit = student_surprisal(4.0, error / scale)
            if centre.losses[at] < leader:
                leader, misfits[group] = centre.losses[at], misfit
            centre.losses[at] = add_loss(centre.losses[at], misfit + penalty)
            learn_smoother(
                centre.smoothers[at], k, ahead, error / factors[group], clip, trust, seen
            )
    note_misses(centre, local, misfits)


@routine
def _learn_far(centre: Record, k: int, local: float, step: int, value: float) -> None:
    """Score the blend's forecast from when the smoothers were copied, and follow its gradient."""
    far = centre.far[k]
    ahead = step - far.step
    if not _FAR_FIRST[k] <= ahead <= _FAR_LAST[k]:
        return
    forecasts, _ = _forecasts(centre, far.smoothers, local, step, ahead)
    blend = _blend(centre, forecasts, _weights_at(centre, _FAR_HORIZONS[k + 1]), local)
    far.seen += 1
    error = min(abs(value - blend), 10 * far.miss) if far.miss > 0 else abs(value - blend)
    far.miss += (error - far.miss) / min(far.seen, 300)
    # The gradient of a Huber loss, with the rate of learning folded in.
    slope = min(max(2 * (blend - value) / far.miss, -1.0), 1.0) / far.miss if far.miss > 0 else 0.0
    slope *= max(_FAR_RATE, 0.5 / math.sqrt(far.seen + 10))
    best, total = math.inf, 0.0
    for at in range(_CANDIDATES):
        if centre.losses[at] < math.inf:
            regret = min(max(slope * (forecasts[at] - blend), -2.0), 2.0)
            far.losses[at] = _FAR_FORGETTING * far.losses[at] + regret + 2 * regret * regret
            best = min(best, far.losses[at])
    for at in range(_CANDIDATES):
        far.losses[at] = min(max(far.losses[at] - best, 0.0), _FURTHEST_BEHIND)
        far.weights[at] = math.exp(-far.losses[at] - _NEAR_SHARE * centre.losses[at])
        total += far.weights[at]
    for at in range(_CANDIDATES):
        far.weights[at] /= total


@routine
def learn_centre(
    centre: Record,
    clock: Record,
    ahead: int,
    value: float,
    scale: float,
    seen: int,
    repeats: Record,
    zeros: Record,
) -> None:
    """Learn the `seen`th value, which came at the clock's time and was forecast with `scale`.

    A stuck value teaches only the seasons, in case it comes back at the same time.
    """
    local, calendar = float(clock.time + clock.offset), centre.calendar
    if not repeats.stuck:
        for k in range(len(_FAR_LAST)):
            _learn_far(centre, k, local, clock.step, value)
        rests = value == 0 and often_rests(zeros)
        _learn_near(centre, local, clock.step, ahead, value, scale, seen, rests)

    review_cycles(calendar, clock, value, ahead, seen)
    for group in range(CYCLES):
        season, first = calendar.seasons[group], group * SMOOTHERS
        if season.period > 0 and season.multiplies and has_no_level(zeros):
            suspend_season(calendar, group, local, clock.step)
        elif season.period > 0:
            learn_season(calendar, group, local, clock.step, value, scale, ahead, repeats.run == 0)
        if season.ready != (centre.losses[first] < math.inf):
            loss = _NEWCOMER_LOSS if season.ready else math.inf
            _start_group(centre, group, season.anchor, season.slope, loss)
    set_weights(centre.losses, centre.weights, SMOOTHERS)

    for k in range(len(_FAR_LAST)):
        far = centre.far[k]
        if clock.step - far.step >= _FAR_LAST[k]:
            far.step = clock.step
            for at in range(_CANDIDATES):
                far.smoothers[at] = centre.smoothers[at]
