"""The predictive distribution of a step: centre + scale × the errors' learned shape.

The scale averages candidates that are steady or clustered, and fixed or in proportion to the
centre. Further ahead it widens as the smoothers imply, and is corrected by how often the 90% band
has really been missed there.
"""

import math
from typing import NamedTuple

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, Records, formula, kernel, record, routine
from tickwatch.detectors.general.centre import add_loss, centre_at, set_weights, widening
from tickwatch.detectors.general.clock import next_time
from tickwatch.detectors.general.counter import counter_floor
from tickwatch.detectors.general.outliers import WARM_UP
from tickwatch.detectors.general.zeros import credible_centre, is_quiet
from tickwatch.detectors.shape import shape_cdf, shape_quantile
from tickwatch.detectors.student import student_surprisal

_TYPICAL_MEMORY, _MOST_TYPICALS = 50, 100
_MEMORIES = np.array([6.0, 40.0, 500.0])
# Each candidate mixes the averages with those memories.
_MIXES = np.array([[0.0, 0.1, 0.9], [0.1, 0.45, 0.45], [0.45, 0.4, 0.15]])
_AVERAGES, _STYLES = len(_MEMORIES), len(_MIXES)
# Errors are fixed, in proportion to the forecast, or to its root as those of counts are.
_LAWS = 3
_FEW_ERRORS = 10
_CLIP = 8.0  # In the slowest average or the fastest, whichever is larger.

SCALE = record(
    seen="i8",
    typical="f8",  # The recent values' mean size.
    averages=("f8", (_LAWS, _AVERAGES)),  # Of the errors, over what each law divides them by.
    losses=("f8", _LAWS * _STYLES),
    weights=("f8", _LAWS * _STYLES),
)

HORIZONS = np.array([4, 15, 60])
MISS_RATE = 0.1
_LARGEST_LOG = 5.0

# One open forecast per horizon; `due` is its step, and 0 when there is none.
AUDIT = record(due="i8", low="f8", high="f8", checked="i8", log_stretch="f8")

# The scale of a series that has never moved, in its units.
_LEAST_SCALE = 1e-12


class Predictive(NamedTuple):
    """In the state's units."""

    centre: float
    magnitude: float  # What errors may be in proportion to.
    floor: float  # Of the scale.
    widening: float  # For looking more than one step ahead.
    scale: float
    smoothed: float  # The centre, before a sporadic series' is doubted.
    rest: float  # The chance of a 0, apart from the errors.


@formula
def _law(law: int, magnitude: float) -> float:
    return 1.0 if law == 0 else magnitude if law == 1 else math.sqrt(magnitude)


@formula
def _candidate_scale(scale: Record, candidate: int, magnitude: float, ahead: float) -> float:
    averages, size = scale.averages[candidate // _STYLES], 0.0
    for k in range(_AVERAGES):
        lasting = _MEMORIES[k] / (_MEMORIES[k] + ahead - 1)  # A burst of large errors dies down.
        average = averages[-1] + lasting * (averages[k] - averages[-1])
        size += _MIXES[candidate % _STYLES, k] * average
    return size * _law(candidate // _STYLES, magnitude)


@routine
def learn_scale(
    scale: Record, error: float, value: float, forecast: Predictive, tick: float
) -> None:
    """Learn a one-step error. `tick` is the series' smallest move."""
    magnitude, floor = forecast.magnitude, max(forecast.floor, tick / 4)
    scale.seen += 1
    value = min(abs(value), _CLIP * scale.typical) if scale.typical > tick else abs(value)
    scale.typical += (value - scale.typical) / min(scale.seen, _TYPICAL_MEMORY)
    if scale.seen > 3:
        for k in range(_LAWS * _STYLES):
            size = max(_candidate_scale(scale, k, magnitude, 1.0), floor)
            misfit = student_surprisal(4.0, error / size) + math.log(size)
            scale.losses[k] = add_loss(scale.losses[k], misfit)
    set_weights(scale.losses, scale.weights, _LAWS * _STYLES)

    for law in range(_LAWS if magnitude > 0 else 1):
        averages, unit = scale.averages[law], _law(law, magnitude)
        size = abs(error) / unit
        if scale.seen > 10:
            size = min(size, _CLIP * max(averages[0], averages[-1], tick / 4 / unit))
        for k in range(_AVERAGES):
            averages[k] += (size - averages[k]) / min(scale.seen, _MEMORIES[k])


@formula
def hasten_scale(scale: Record) -> None:
    """Let the errors so far count as only a few, so that the next ones soon replace them."""
    scale.seen = min(scale.seen, _FEW_ERRORS)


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
    change = max(5 / (audit.checked + 10), 0.02) * (missed - MISS_RATE)
    audit.log_stretch = min(max(audit.log_stretch + change, -1.0), _LARGEST_LOG)


@formula
def whole_unit(state: Record) -> float:
    """1 in the state's units, if the series' values are whole numbers, or else 0."""
    return float(1 / state.unit) if state.whole >= WARM_UP and state.unit > 0 else 0.0


@routine
def predictive_at(state: Record, local: float, step: int) -> Predictive:
    """The forecast for a point at this local time and step."""
    ahead, scale = step - state.last_step, state.scale
    centre = centre_at(state.centre, local, step, ahead) + state.counter.offset
    if state.repeats.stuck:
        centre = state.last_value
    smoothed = max(centre, 0.0)
    if state.lowest >= 0:
        centre = credible_centre(state.zeros, smoothed, whole_unit(state))
    # Errors do not vanish where a series nears zero, still less where it crosses it.
    least = scale.typical * (0.1 if state.lowest >= 0 else 0.5)
    magnitude = max(
        abs(centre - state.counter.offset), 0.2 * abs(state.last_kept), least, state.tick
    )
    if scale.typical > state.tick:  # A glitch must not widen the band that its end is judged by.
        magnitude = min(magnitude, _MOST_TYPICALS * scale.typical)
    floor = max(state.tick / 4, _LEAST_SCALE * max(abs(centre), _LEAST_SCALE))
    size = 0.0
    for k in range(_LAWS * _STYLES):
        if scale.weights[k] > 1e-3:
            size += scale.weights[k] * _candidate_scale(scale, k, magnitude, float(ahead))
    wider = widening(state.centre, ahead) * _stretch(state.audits, ahead) if ahead > 1 else 1.0
    rest = state.zeros.rested ** float(ahead) if is_quiet(state.zeros, centre) else 0.0
    return Predictive(centre, magnitude, floor, wider, wider * max(size, floor), smoothed, rest)


@routine
def predictive_quantile(state: Record, predictive: Predictive, level: float) -> float:
    """In the series' own units. Like its values, it may be whole, at least 0, or never fall."""
    value = 0.0
    if level > predictive.rest:
        level = (level - predictive.rest) / (1 - predictive.rest)
        value = predictive.centre + predictive.scale * shape_quantile(state.shape, level)
    value = state.unit * (max(value, 0.0) if state.lowest >= 0 else value)
    value = max(value, counter_floor(state.counter))
    return float(np.floor(value + 0.5) if state.whole >= WARM_UP else value)


@routine
def audit_bands(state: Record, value: float, telling: bool) -> None:
    """Settle the forecasts that were made for this value, if it is `telling`, and open more."""
    clock = state.clock
    for k in range(len(HORIZONS)):
        audit, horizon = state.audits[k], HORIZONS[k]
        if audit.due == clock.step and telling:
            _settle(audit, value)
        if audit.due <= clock.step:
            audit.due, time = clock.step + horizon, float(clock.time)
            for _ in range(horizon):
                time = next_time(clock, time)
            ahead = predictive_at(state, time + clock.offset, audit.due)
            audit.low = ahead.centre + ahead.scale * shape_quantile(state.shape, MISS_RATE / 2)
            audit.high = ahead.centre + ahead.scale * shape_quantile(state.shape, 1 - MISS_RATE / 2)


@kernel
def times_ahead(clocks: Records, horizon: int) -> Floats:
    """When each of the steps after the last point is due, in ms."""
    times, time = np.empty(horizon), float(clocks[0].time)
    for h in range(horizon):
        times[h] = time = next_time(clocks[0], time)
    return times


@kernel
def look_ahead(states: Records, local: Floats, levels: Floats, value: float) -> Floats:
    """Per step, at these local times: its quantiles at `levels`, and last its CDF at `value`."""
    state, table = states[0], np.empty((len(local), len(levels) + 1))
    edge = np.floor(value) + 0.5 if state.whole >= WARM_UP else value
    for h in range(len(local)):
        predictive = predictive_at(state, local[h], state.clock.step + h + 1)
        for k in range(len(levels)):
            table[h, k] = predictive_quantile(state, predictive, levels[k])
        if value < 0 <= state.lowest or value < counter_floor(state.counter):
            table[h, -1] = 0.0
        elif state.unit == 0 or math.isinf(value):
            table[h, -1] = value >= 0
        else:
            size = (edge / state.unit - predictive.centre) / predictive.scale
            below = shape_cdf(state.shape, min(max(size, -1e100), 1e100))
            table[h, -1] = predictive.rest + (1 - predictive.rest) * below
    return table
