"""The forecast's centre: exponential smoothers under each season, averaged by their recent fit.

A smoother has a level, a damped trend and a departure that fades. Each pair of a season and a
smoother is a candidate. One step ahead, its weight follows its likelihood (dynamic model
averaging). Further ahead other candidates are best, and a blend beats any one of them, so those
weights are learned from the blend's own errors there (Bernstein online aggregation).
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, Records, formula, record, routine
from tickwatch.detectors.general.season import (
    CYCLES,
    LONG,
    SEASONS,
    SHORT,
    learn_season,
    review_cycles,
    season_effect,
    suspend_season,
)
from tickwatch.detectors.general.zeros import has_no_level, often_rests
from tickwatch.detectors.student import student_surprisal

# One row per smoother. A gain is the share of each error that a part takes up.
_GAINS = np.array(
    [
        # The gains of level, trend and departure; the shares of the last two that last a step.
        [0.005, 0.0, 0.0, 0.0, 0.0],  # Noise around a steady mean.
        [0.05, 0.0, 0.0, 0.0, 0.0],  # Noise around a mean that wanders.
        [0.03, 0.0, -0.2, 0.0, 0.6],  # A queue: what one step misses, the next ones make up.
        [0.01, 0.0, 0.25, 0.0, 0.9],  # Noisy swells.
        [0.03, 0.0, 0.9, 0.0, 0.5],  # Short bursts.
        [0.03, 0.0, 0.9, 0.0, 0.9],  # Long bursts.
        [0.45, 0.0, 0.0, 0.0, 0.0],  # A noisy random walk.
        [1.0, 0.0, 0.0, 0.0, 0.0],  # A random walk.
        [0.25, 0.02, 0.0, 0.995, 0.0],  # A noisy trend.
        [0.9, 0.2, 0.0, 0.9, 0.0],  # A smooth curve.
        [1.0, 0.01, 0.0, 1.0, 0.0],  # A counter.
        [0.04, 0.0004, 0.0, 1.0, 0.0],  # Noise around a line.
        [1.0, 0.4, 0.0, 1.0, 0.0],  # A counter whose rate changes.
        [0.002, 0.0, 0.95, 0.0, 0.95],  # Long bursts around a steady mean.
    ]
)
SMOOTHERS = len(_GAINS)
_LEVEL_GAIN, _TREND_GAIN, _DEPARTURE_GAIN, _TREND_LASTING, _LASTING = _GAINS.T.copy()
_OUTLIER, _JUMP = 5.0, 100.0  # In scales.

# A group is the smoothers under one season. The last has none.
GROUPS = CYCLES + 1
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

# A daily season can fit best all week and still miss Monday's opening, and no season at all can
# miss a nightly job. So where a calendar's cycle was right, a group's gross miss is kept by its
# slot in that cycle, and counts against it there a lap later.
_SLOTS = 336
_GROSS_MISS, _MISS_WEIGHT, _LARGEST_PENALTY = 3.0, 4.0, 60.0

# An edge is a step at which a cycle fits this much better than no season. At a sharp one, the long
# cycle fits that much better than the short.
_EDGE, _SHARP_EDGE, _FEWEST_EDGES = 1.5, 5.0, 2

# The steps ahead at which the far weights are trained. The ends are prime, so that the forecasts
# start at every phase of a season.
_FAR_FIRST, _FAR_LAST = np.array([2, 8]), np.array([7, 29])
_FAR_HORIZONS = np.array([1.0, 4.0, 16.0])  # Where the near weights and each far set count in full.

_FAR_RATE, _FAR_FORGETTING = 0.05, 1 - 1 / 1000
_NEAR_SHARE = 0.15  # Of the one-step losses, which are the far weights' prior.

SMOOTHER = record(level="f8", trend="f8", departure="f8", outlier="f8")

_FAR = record(
    step="i8",  # At which the smoothers were copied.
    seen="i8",
    miss="f8",  # The blend's mean absolute error.
    smoothers=(SMOOTHER, _CANDIDATES),
    losses=("f4", _CANDIDATES),
    weights=("f4", _CANDIDATES),
)

_MISSES = record(
    slot="i8",
    latest=("f8", GROUPS),
    penalties=("u1", (_SLOTS, GROUPS)),
    edges="i8",  # In the second lap, less the steps at which it was as much worse.
    sharp_edges="i8",
)

CENTRE = record(
    calendar=SEASONS,
    smoothers=(SMOOTHER, _CANDIDATES),
    losses=("f8", _CANDIDATES),  # Infinite while a group's season is not ready.
    weights=("f8", _CANDIDATES),
    far=(_FAR, len(_FAR_LAST)),
    misses=(_MISSES, 2),  # In the short cycle and the long one.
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


@formula
def _carried(k: int, steps: int) -> tuple[float, float, float]:
    """Over `steps`: the trends that add up, and the shares left of the trend and the departure."""
    lasting = _TREND_LASTING[k]
    if steps == 1:
        return 1.0, lasting, _LASTING[k]
    left = lasting ** float(steps) if 0 < lasting < 1 else lasting
    trends = (1 - left) / (1 - lasting) if lasting < 1 else float(steps)
    return trends, left, _LASTING[k] ** float(steps) if _LASTING[k] > 0 else 0.0


@formula
def _learn_smoother(
    smoother: Record, k: int, steps: int, error: float, scale: float, trust: float, seen: int
) -> None:
    """An outlier is clipped, unless it is the second in a row: that is a shift."""
    trends, trend_left, departure_left = _carried(k, steps)
    smoother.level += trends * smoother.trend
    clipped = min(max(error, -_OUTLIER * scale), _OUTLIER * scale)
    shifted = clipped != error and error * smoother.outlier > 0
    jumped, smoother.outlier = math.isinf(smoother.outlier), error if clipped != error else 0.0
    # While there are few values, the gains are those of a least-squares fit.
    level_gain = max(_LEVEL_GAIN[k], (1 - abs(_DEPARTURE_GAIN[k])) / seen)
    trend_gain = _TREND_GAIN[k]
    if _TREND_LASTING[k] == 1:
        first_gain = 1 / (seen - 1) if level_gain == 1 else 6 / (seen * (seen + 1.0))
        trend_gain = max(trend_gain, first_gain)
        level_gain = max(level_gain, (4 * seen - 2) / (seen * (seen + 1.0)))
    if shifted and abs(error) > _JUMP * scale:
        # Start again from the value. After two such jumps in a row, the trend was wrong too.
        smoother.level += error
        smoother.trend += error / steps if jumped and trend_gain > 0 else 0.0
        smoother.outlier = math.inf * error
        error = clipped = 0.0
    elif not shifted and level_gain < 1:
        error = clipped
    level_gain *= trust if level_gain < 0.4 else 1.0
    smoother.level += level_gain * error
    smoother.trend = trend_left * smoother.trend + trend_gain * clipped / steps
    smoother.departure = departure_left * smoother.departure + _DEPARTURE_GAIN[k] * error


@routine
def _forecasts(
    centre: Record, smoothers: Records, local: float, step: int, ahead: int
) -> tuple[Floats, Floats]:
    """Each candidate's forecast, `ahead` of these smoothers, and each group's seasonal factor."""
    forecasts, factors = np.empty(_CANDIDATES), np.ones(GROUPS)
    for k in range(SMOOTHERS):
        trends, _, left = _carried(k, ahead)
        for at in range(k, _CANDIDATES, SMOOTHERS):
            smoother = smoothers[at]
            forecasts[at] = smoother.level + trends * smoother.trend + left * smoother.departure
    for group in range(CYCLES):
        shift, factors[group] = season_effect(centre.calendar, group, local, step)
        for at in range(group * SMOOTHERS, (group + 1) * SMOOTHERS):
            forecasts[at] = shift + factors[group] * forecasts[at]
    return forecasts, factors


@formula
def _slot(centre: Record, k: int, local: float) -> int:
    period = centre.calendar.seasons[LONG if k else SHORT].period
    return int(local % period / period * _SLOTS) % _SLOTS if period > 0 else 0


@routine
def _blend(centre: Record, forecasts: Floats, weights: Floats, local: float) -> float:
    """The weighted mean, with the groups that missed at this time before held back."""
    short = centre.misses[0].penalties[_slot(centre, 0, local)]
    long, top = centre.misses[1].penalties[_slot(centre, 1, local)], 0.0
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
                trends, _, left = _carried(k, steps)
                gains = _LEVEL_GAIN[k] + trends * _TREND_GAIN[k] + left * _DEPARTURE_GAIN[k]
                response += shares[k] * gains
        variance += response * response
    return math.sqrt(variance)


@routine
def _start_group(centre: Record, group: int, level: float, trend: float, loss: float) -> None:
    for k in range(SMOOTHERS):
        at = group * SMOOTHERS + k
        smoother = centre.smoothers[at]
        smoother.level, smoother.departure, smoother.outlier = level, 0.0, 0.0
        smoother.trend = trend if _TREND_GAIN[k] > 0 else 0.0
        centre.losses[at] = loss
        for far in centre.far:
            far.smoothers[at], far.losses[at] = smoother, 0.0
    short, long = centre.misses[0].penalties, centre.misses[1].penalties
    for slot in range(_SLOTS):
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
def _note_misses(centre: Record, local: float, misfits: Floats) -> None:
    """On leaving a slot, its penalties are halved, and this lap's misses there are added."""
    for k in range(2):
        misses, slot, cycle = centre.misses[k], _slot(centre, k, local), LONG if k else SHORT
        if slot != misses.slot:
            for group in range(GROUPS):
                penalty = misses.penalties[misses.slot, group] / 2 + misses.latest[group]
                misses.penalties[misses.slot, group] = int(min(penalty, _LARGEST_PENALTY))
                misses.latest[group] = 0.0
            misses.slot = slot
        if centre.losses[cycle * SMOOTHERS] < math.inf:
            if centre.calendar.seasons[cycle].seen <= 2 * centre.calendar.seasons[cycle].steps:
                fit = min(misfits[cycle], misfits[cycle + 1])
                misses.edges += int(misfits[CYCLES] - fit > _EDGE) - int(
                    fit - misfits[CYCLES] > _EDGE
                )
                misses.sharp_edges += min(misfits[SHORT], misfits[SHORT + 1]) - fit > _SHARP_EDGE
            # The long cycle holds the short one too, unless its bins are too wide.
            long = centre.calendar.seasons[LONG]
            spared = LONG if k or long.steps < 1.5 * long.bins else SHORT
            for group in range(GROUPS):
                gross = misfits[group] - min(misfits[cycle], misfits[cycle + 1]) - _GROSS_MISS
                if gross > 0 and group not in (cycle, spared):
                    misses.latest[group] += _MISS_WEIGHT * gross


@formula
def has_learned_edges(centre: Record, rests: bool) -> bool:
    """True once, when a calendar's cycle with edges has had its second lap.

    Unless the series `rests`, only a leading long cycle's sharp edges count. Others may be a daily
    reset's, whose errors stay large.
    """
    learned = False
    for k in range(2):
        misses, season = centre.misses[k], centre.calendar.seasons[LONG if k else SHORT]
        if (misses.edges != 0 or misses.sharp_edges != 0) and season.seen > 2 * season.steps:
            weight = 0.0
            for at in range(LONG * SMOOTHERS, (LONG + 2) * SMOOTHERS):
                weight += centre.weights[at]
            edges = misses.edges if rests else misses.sharp_edges * (weight > 0.5)
            learned = learned or edges >= _FEWEST_EDGES
            misses.edges = misses.sharp_edges = 0
    return learned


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
            _learn_smoother(
                centre.smoothers[at], k, ahead, error / factors[group], clip, trust, seen
            )
    _note_misses(centre, local, misfits)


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
