"""From a state to the scale of the price's move, and to the volume, at each fitted horizon.

Both are HAR regressions: linear in the logs of averages over several spans, and in the calendar.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, Records, formula, kernel, record
from tickwatch.detectors.horizon.profile import calendar_effect
from tickwatch.detectors.horizon.state import AUDITED, KNOTS, MINUTE_SPANS, SPANS
from tickwatch.detectors.horizon.weights import PRICE_INPUTS, VOLUME_INPUTS

KNOT = record(
    close_scale="f8", reach_scale="f8", extra_power="f8", volume_centre="f8", volume_scale="f8"
)

# An hour's range over the mean size of its minutes' moves, on a liquid pair.
RANGE_PER_SIZE = 10.0
_LEAST_RANGE = 1e-6
_CALENDAR = PRICE_INPUTS - 1
# How much each audited horizon's bias counts at each knot.
_SHARES = np.array([np.interp(np.log(KNOTS), np.log(AUDITED), row) for row in np.eye(len(AUDITED))])
# About six times the variance of one check.
_CLOSE_NOISE, _REACH_NOISE = 6.0, 3.0


@formula
def _log_ratio(value: float, usual: float) -> float:
    """Bounded, so that neither a spell without a move nor a wild one takes over the forecast."""
    return math.log((min(value / usual, 50.0) + 0.1) / 1.1) if usual > 0 else 0.0


@formula
def price_inputs(state: Record, inputs: Floats) -> float:
    """Fill in all inputs but the calendar's. Returns the usual hourly range, their unit."""
    minutes, hours = state.minutes, state.history.range
    size, week = minutes.size[SPANS - 1], hours.mean[2]
    inputs[0] = 1.0
    inputs[1] = 1 / math.sqrt(1 + hours.seen / 6)
    inputs[2] = _log_ratio(hours.mean[0], week)
    inputs[3] = _log_ratio(hours.mean[1], week)
    inputs[4] = _log_ratio(hours.mean[3], week)
    for k in range(3):
        inputs[5 + k] = _log_ratio(minutes.size[k], size)
        noise = (minutes.size[k + 1] + size) / math.sqrt(MINUTE_SPANS[k + 1])
        # A price that has been going one way moves further than its minutes suggest.
        inputs[8 + k] = math.tanh(abs(minutes.trend[k + 1]) / (2 * noise)) if noise > 0 else 0.0
    # The range of one or two hours says less than their minutes do.
    young = math.exp(-hours.seen / 4)
    return float(max(young * RANGE_PER_SIZE * size + (1 - young) * week, _LEAST_RANGE))


@formula
def calendar_ahead(state: Record, weights: Record, horizon: int) -> float:
    """The log of the calendar's effect on volatility, over the next `horizon` minutes."""
    minute, end, total = state.minutes.last + 1, state.minutes.last + 1 + horizon, 0.0
    while minute < end:
        hour = minute // 60
        until = min(60 * hour + 60, end)
        effect = calendar_effect(state.history.range, weights.range_calendar, hour)
        total += (until - minute) * math.exp(2 * effect)
        minute = until
    return math.log(total / horizon) / 2


@formula
def _correction(excess: float, checks: float, noise: float) -> float:
    """The log of a bias, as far as it stands out from chance (a non-negative garrote)."""
    bias = math.log1p(excess)
    return bias - noise / (checks * bias) if checks * bias**2 > noise else 0.0


@formula
def price_scales(state: Record, weights: Record, knot: int) -> tuple[float, float, float]:
    """The regression's scale, then that corrected for the close and for the extremes.

    The corrections matter for pegs and thin pairs, whose prices bounce more than they travel.
    """
    inputs = np.empty(PRICE_INPUTS)
    unit = price_inputs(state, inputs)
    inputs[_CALENDAR] = calendar_ahead(state, weights, KNOTS[knot])
    fitted = close = reach = 0.0
    for k in range(PRICE_INPUTS):
        fitted += weights.price[knot, k] * inputs[k]
    for k in range(len(AUDITED)):
        bias = state.history.bias[k]
        close += _SHARES[k, knot] * _correction(bias.close, bias.checks, _CLOSE_NOISE)
        reach += _SHARES[k, knot] * _correction(bias.reach, bias.checks, _REACH_NOISE)
    scale = unit * math.exp(fitted)
    return scale, scale * math.exp(close), scale * math.exp(reach)


@formula
def extra_power(weights: Record, knot: int, scale: float) -> float:
    """Jumps do not shrink as much as everyday moves do, so a calm market has heavier tails."""
    calm = math.log(weights.typical[knot] / scale)
    return float(weights.calm[knot] * min(max(calm, -1.0), 1.0))


@formula
def volume_inputs(state: Record, inputs: Floats) -> float:
    """Fill in the inputs. Returns the last day's mean log volume, from which they count."""
    logs, hours = state.minutes.log_volume, state.history.volume.mean
    inputs[0] = 1.0
    for k in range(3):
        inputs[1 + k] = logs[k] - logs[SPANS - 1]
    inputs[4] = _log_ratio(hours[0], hours[2])
    inputs[5] = _log_ratio(hours[1], hours[2])
    inputs[6] = _log_ratio(hours[3], hours[2])
    return float(logs[SPANS - 1])


@formula
def volume_calendar(state: Record, weights: Record, minute: int) -> float:
    """The log effect on one minute's volume, on a line between the middles of two hours."""
    hour, past = (minute - 30) // 60, (minute - 30) % 60 / 60
    before = calendar_effect(state.history.volume, weights.volume_calendar, hour)
    after = calendar_effect(state.history.volume, weights.volume_calendar, hour + 1)
    return float(before + past * (after - before) + weights.volume_by_minute[minute % 60])


@formula
def volume_logistic(state: Record, weights: Record, knot: int) -> tuple[float, float]:
    """The centre, before the calendar, and the scale of log volume in a minute with a trade."""
    inputs = np.empty(VOLUME_INPUTS)
    centre = volume_inputs(state, inputs)
    for k in range(VOLUME_INPUTS):
        centre += weights.volume[knot, k] * inputs[k]
    least, gain = weights.volume_spread[knot, 0], weights.volume_spread[knot, 1]
    return centre, math.sqrt(least + gain * state.minutes.scatter**2)


@kernel
def look_ahead(states: Records, weights: Records, horizon: int) -> tuple[Records, Floats, Floats]:
    """What a forecast needs of `states[0]`.

    A `KNOT` for each fitted horizon. Then, for each minute up to `horizon`, the variance that the
    calendar has let pass, and its effect on log volume.
    """
    state, fitted = states[0], weights[0]
    knots, clock, effects = np.empty(len(KNOTS), KNOT), np.empty(horizon), np.empty(horizon)
    for knot in range(len(KNOTS)):
        at = knots[knot]
        scale, at.close_scale, at.reach_scale = price_scales(state, fitted, knot)
        at.extra_power = extra_power(fitted, knot, scale)
        at.volume_centre, at.volume_scale = volume_logistic(state, fitted, knot)
    passed = pace = 0.0
    for k in range(horizon):
        minute = state.minutes.last + 1 + k
        if k == 0 or minute % 60 == 0:
            effect = calendar_effect(state.history.range, fitted.range_calendar, minute // 60)
            pace = math.exp(2 * effect)
        passed += pace
        clock[k], effects[k] = passed, volume_calendar(state, fitted, minute)
    return knots, clock, effects
