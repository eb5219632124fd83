"""The predictive distribution of a step: centre + scale × the errors' learned shape.

The scale averages candidates that are steady or clustered, and fixed or in proportion to the
centre. Further ahead it widens as the smoothers imply, and is corrected by how often the 90% band
has really been missed there.
"""

import math
from typing import NamedTuple

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, Records, formula, kernel, record
from tickwatch.detectors.general.centre import add_loss, centre_at, set_weights, widening
from tickwatch.detectors.shape import shape_cdf, shape_quantile
from tickwatch.detectors.student import student_surprisal

_MEMORIES = np.array([6.0, 40.0, 500.0])
# Each candidate mixes the averages with those memories.
_MIXES = np.array([[0.0, 0.1, 0.9], [0.1, 0.45, 0.45], [0.45, 0.4, 0.15]])
_AVERAGES, _STYLES = len(_MEMORIES), len(_MIXES)
_CLIP = 8.0  # In the candidate's slowest averages or its fastest, whichever is larger.

SCALE = record(
    seen="i8",
    averages=("f8", (2, _AVERAGES)),  # Of the errors, and of the errors over the forecast.
    losses=("f8", 2 * _STYLES),
    weights=("f8", 2 * _STYLES),
)

HORIZONS = np.array([4, 15, 60])
MISS_RATE = 0.1
_LARGEST_LOG = 5.0

# One open forecast per horizon; `due` is its step, and 0 when there is none.
AUDIT = record(due="i8", low="f8", high="f8", checked="i8", log_stretch="f8")

# The scale of a series that has never moved, in its units.
_LEAST_SCALE = 1e-12


@formula
def _candidate_scale(scale: Record, candidate: int, magnitude: float, floor: float) -> float:
    relative, size = candidate // _STYLES, 0.0
    for k in range(_AVERAGES):
        size += _MIXES[candidate % _STYLES, k] * scale.averages[relative, k]
    return max(size * magnitude if relative else size, floor)


@formula
def scale_at(scale: Record, magnitude: float, floor: float) -> float:
    """The mean absolute error of a forecast of this `magnitude`, and at least `floor`."""
    size = 0.0
    for candidate in range(2 * _STYLES):
        size += scale.weights[candidate] * _candidate_scale(scale, candidate, magnitude, floor)
    return max(size, floor)


@formula
def learn_scale(scale: Record, error: float, magnitude: float, floor: float) -> None:
    """A `magnitude` of 0 says that errors cannot be in proportion to it."""
    scale.seen += 1
    for candidate in range(2 * _STYLES):
        size = _candidate_scale(scale, candidate, magnitude, floor)
        if scale.seen > 3:
            scale.losses[candidate] = add_loss(
                scale.losses[candidate], student_surprisal(4.0, error / size) + math.log(size)
            )
        if candidate >= _STYLES and magnitude == 0:
            scale.losses[candidate] = math.inf
        elif scale.losses[candidate] == math.inf:
            scale.losses[candidate] = 1e3
    set_weights(scale.losses, scale.weights)

    for relative in range(2 if magnitude > 0 else 1):
        averages, unit = scale.averages[relative], magnitude if relative else 1.0
        size = abs(error) / unit
        if scale.seen > 10:
            size = min(size, _CLIP * max(averages[0], averages[-1], floor / unit))
        for k in range(_AVERAGES):
            averages[k] += (size - averages[k]) / min(scale.seen, _MEMORIES[k])


@formula
def _stretch(audits: Records, ahead: int) -> float:
    """The correction at any horizon, interpolated between the audited ones."""
    near, near_log = 1, 0.0
    for k in range(len(HORIZONS)):
        far, far_log = HORIZONS[k], audits[k].log_stretch
        if ahead <= far:
            share = math.log(ahead / near) / math.log(far / near)
            return math.exp(near_log + share * (far_log - near_log))
        near, near_log = far, far_log
    return math.exp(near_log)


@formula
def _settle(audit: Record, value: float) -> None:
    audit.checked += 1
    missed = not audit.low <= value <= audit.high
    change = max(5 / (audit.checked + 10), 0.05) * (missed - MISS_RATE)
    audit.log_stretch = min(max(audit.log_stretch + change, -1.0), _LARGEST_LOG)


class Predictive(NamedTuple):
    """In the state's units."""

    centre: float
    magnitude: float  # What errors may be in proportion to; 0 once the series has been negative.
    floor: float  # Of the scale.
    widening: float  # For looking more than one step ahead.
    scale: float


@formula
def predictive_at(state: Record, time: float, step: int) -> Predictive:
    ahead = step - state.last_step
    centre = centre_at(state.centre, time, step, ahead)
    magnitude = 0.0
    if state.lowest >= 0:
        centre = max(centre, 0.0)
        magnitude = max(centre, 0.2 * state.last_value, state.tick)
    floor = max(state.tick / 4, _LEAST_SCALE * max(abs(centre), 1e-3))
    wider = widening(state.centre, ahead) * _stretch(state.audits, ahead) if ahead > 1 else 1.0
    return Predictive(
        centre, magnitude, floor, wider, wider * scale_at(state.scale, magnitude, floor)
    )


@formula
def predictive_quantile(state: Record, predictive: Predictive, level: float) -> float:
    """In the series' own units. One that has never been negative is not forecast to be."""
    value = predictive.centre + predictive.scale * shape_quantile(state.shape, level)
    return float(state.unit * (max(value, 0.0) if state.lowest >= 0 else value))


@formula
def audit_bands(state: Record, value: float) -> None:
    """Settle the forecasts that were made for this value, and open the next ones."""
    clock = state.clock
    for k in range(len(HORIZONS)):
        audit, horizon = state.audits[k], HORIZONS[k]
        if audit.due == clock.step:
            _settle(audit, value)
        if audit.due <= clock.step:
            audit.due = clock.step + horizon
            predictive = predictive_at(state, clock.time + horizon * clock.cadence, audit.due)
            audit.low = predictive.centre + predictive.scale * shape_quantile(
                state.shape, MISS_RATE / 2
            )
            audit.high = predictive.centre + predictive.scale * shape_quantile(
                state.shape, 1 - MISS_RATE / 2
            )


@kernel
def look_ahead(states: Records, horizon: int, levels: Floats, value: float) -> Floats:
    """Per step after the last point: its quantiles at `levels`, and last its CDF at `value`."""
    state, clock = states[0], states[0].clock
    table = np.empty((horizon, len(levels) + 1))
    for h in range(horizon):
        predictive = predictive_at(state, clock.time + (h + 1) * clock.cadence, clock.step + h + 1)
        for k in range(len(levels)):
            table[h, k] = predictive_quantile(state, predictive, levels[k])
        if value < 0 <= state.lowest:
            table[h, -1] = 0.0
        elif state.unit == 0 or math.isinf(value):
            table[h, -1] = value >= 0
        else:
            size = (value / state.unit - predictive.centre) / predictive.scale
            table[h, -1] = shape_cdf(state.shape, min(max(size, -1e100), 1e100))
    return table
