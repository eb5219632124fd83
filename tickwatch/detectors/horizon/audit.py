"""Forecasts checked against what then happened: to count their coverage, and to correct them.

Each audited horizon has one forecast open at a time, so the checked spans never overlap.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, formula
from tickwatch.detectors.horizon.model import (
    extra_power,
    price_scales,
    volume_calendar,
    volume_logistic,
)
from tickwatch.detectors.horizon.state import AUDITED, KNOTS
from tickwatch.detectors.horizon.tails import t4_beyond
from tickwatch.detectors.horizon.weights import CLOSE, HIGHEST, LOWEST

# The chances of leaving the audited bands, and of touching the audited levels.
MISSED = np.array([0.1, 0.02])
TOUCHED = np.array([0.05, 0.01])
_MISSED_AT, _TOUCHED_AT = t4_beyond(MISSED), t4_beyond(TOUCHED)
_KNOT = np.searchsorted(KNOTS, AUDITED)

# In checks: what "no bias" counts for at the start, and how far back a bias is remembered.
_PRIOR_CHECKS = 2.0
_MEMORY = np.array([1500.0, 500.0, 200.0])
# In scales: the most that one outcome counts for.
LARGEST_ERROR = 6.0


@formula
def _distance(price: float, start: float) -> float:
    """The hyperbolic sine of the log return: see `PriceFan`."""
    return (price / start - start / price) / 2


@formula
def _learn_bias(bias: Record, close: float, reach: float, usual: Floats, memory: float) -> None:
    bias.checks = min(bias.checks + 1, memory)
    rate = 1 / (bias.checks + _PRIOR_CHECKS)
    bias.close += rate * (max(min(close, LARGEST_ERROR) / usual[0], 0.01) - 1 - bias.close)
    bias.reach += rate * (max(min(reach, LARGEST_ERROR) / usual[1], 0.01) - 1 - bias.reach)


@formula
def _check(state: Record, weights: Record, k: int, volume: float) -> None:
    audit, knot = state.audits[k], _KNOT[k]
    move = abs(_distance(state.minutes.close, audit.start))
    fall, rise = _distance(audit.start, audit.low), _distance(audit.high, audit.start)
    close, reach = move / audit.scale, (fall + rise) / audit.scale
    _learn_bias(state.history.bias[k], close, reach, weights.usual[knot], _MEMORY[k])

    factor, power = weights.factor[knot], weights.power[knot]
    extra = extra_power(weights, knot, audit.scale)
    move, fall, rise = move / audit.close_scale, fall / audit.reach_scale, rise / audit.reach_scale
    audit.checked += 1
    for j in range(2):
        audit.covered[j] += move <= factor[CLOSE] * _MISSED_AT[j] ** (power[CLOSE] + extra)
        audit.touched[j] += fall >= factor[LOWEST] * _TOUCHED_AT[j] ** (power[LOWEST] + extra)
        audit.touched[j] += rise >= factor[HIGHEST] * _TOUCHED_AT[j] ** (power[HIGHEST] + extra)
    if volume >= 0 and audit.volume_high >= 0:
        audit.volume_checked += 1
        audit.volume_covered += audit.volume_low <= volume <= audit.volume_high


@formula
def _volume_at(level: float, idle: float, centre: float, scale: float) -> float:
    return math.exp(centre) * ((level - idle) / (1 - level)) ** scale if level > idle else 0.0


@formula
def _open(state: Record, weights: Record, k: int) -> None:
    audit, minutes = state.audits[k], state.minutes
    audit.due = state.hour.number + AUDITED[k] // 60
    audit.start = audit.high = audit.low = minutes.close
    audit.scale, audit.close_scale, audit.reach_scale = price_scales(state, weights, _KNOT[k])
    centre, scale = volume_logistic(state, weights, _KNOT[k])
    centre += volume_calendar(state, weights, minutes.last + AUDITED[k])
    audit.volume_low = _volume_at(0.05, minutes.idle, centre, scale)
    audit.volume_high = _volume_at(0.95, minutes.idle, centre, scale) if minutes.traded else -1.0


@formula
def audit_hour(state: Record, weights: Record, volume: float) -> None:
    """Call at the end of each hour. `volume` is that of its last bar."""
    hour, on_time = state.hour, state.minutes.last % 60 == 59
    for k in range(len(AUDITED)):
        audit = state.audits[k]
        if audit.start > 0:
            audit.high, audit.low = max(audit.high, hour.high), min(audit.low, hour.low)
            if hour.number < audit.due:
                continue
            if hour.number == audit.due and on_time:
                _check(state, weights, k, volume)
            audit.start = 0.0
            if k > 0:
                continue  # An hour's pause, so that the spans start at every time of day.
        if on_time and state.history.range.mean[2] > 0:
            _open(state, weights, k)
