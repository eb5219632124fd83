"""What the network sees of any other series: each value against a running level and scale."""

import math

import numpy as np

from tickwatch.detectors._detector import LARGEST_VALUE
from tickwatch.detectors._kernel import Floats, Ints, Record, Records, formula, kernel, record
from tickwatch.detectors.averages import AVERAGES, ERROR_CLIP
from tickwatch.detectors.lstm.frames import FRAME
from tickwatch.detectors.lstm.inputs import WARM_UP, Prepared, Singles, learn, log_size, squash
from tickwatch.detectors.lstm.profile import PROFILE, Clock, hint_at, learn_profile
from tickwatch.detectors.models import Features
from tickwatch.detectors.ties import ROUNDING, dither, next_tick

FEATURES = Features("values", 1)
INPUTS, HINTS = 11, 2

# Until a series has moved, its moves are taken to be this share of its value.
_UNKNOWN_SCALE = 1e-3
# A smallest move that is large beside the scale is a matter of few samples, or of a true tick.
_MOVES_TO_KNOW_TICK = 10

TRACKER = record(
    seen="i8",
    last_time="i8",
    last_value="f8",
    tick="f8",
    signed="?",  # Whether it has ever been negative.
    level=AVERAGES,
    miss=AVERAGES,  # Of the distance from the level, where the series moved.
    jump=AVERAGES,  # Of the distance from the last value, likewise.
    short=PROFILE,
    long=PROFILE,
)


@formula
def _scale(state: Record) -> float:
    size = max(abs(state.last_value), 1 / LARGEST_VALUE)
    if state.miss.seen == 0:
        return float(_UNKNOWN_SCALE * size)
    return float(max(state.miss.medium, state.tick, ROUNDING * size))


@formula
def _frame(state: Record, frame: Record) -> None:
    frame.centre, frame.scale = state.level.medium, _scale(state)
    frame.rest = frame.rest_value = state.last_value
    tick = state.tick if state.miss.seen >= _MOVES_TO_KNOW_TICK else 0.0
    frame.grain = max(tick, 1e-6 * frame.scale, ROUNDING * abs(state.last_value))
    frame.floor = -math.inf if state.signed else 0.0
    frame.walked, frame.ready = 1.0, state.seen >= WARM_UP


@formula
def _hint(state: Record, step: int, clock: Clock, hints: Floats) -> None:
    hints[0] = 2 * hint_at(state.short, clock.short, step)
    hints[1] = 2 * hint_at(state.long, clock.long, step)


@formula
def _read(state: Record, time: int, frame: Record, clock: Clock, out: Floats) -> None:
    value, level, step = frame.actual, state.level, time // clock.interval
    limit = ERROR_CLIP * frame.scale if state.miss.seen >= 10 else math.inf
    miss, jump = min(max(value - frame.centre, -limit), limit), abs(value - state.last_value)
    moved = jump > ROUNDING * abs(value)
    if moved:
        state.tick = next_tick(state.tick, jump)
        learn(state.miss, abs(miss))
        learn(state.jump, min(jump, limit))
    state.last_value = value
    unit = 1 / _scale(state)
    usual = hint_at(state.short, clock.short, step)
    learn_profile(state.short, clock.short, step, miss * unit, state.seen)
    learn_profile(state.long, clock.long, step, miss * unit - usual, state.seen)
    learn(level, frame.centre + miss)

    out[0] = squash((value - level.medium) * unit)
    out[1] = log_size(jump * unit)
    out[2] = squash((level.fast - level.medium) * unit)
    out[3] = squash((level.slow - level.medium) * unit)
    out[4] = 2 * log_size(state.jump.fast * unit)
    out[5] = 2 * log_size(state.jump.medium * unit)
    out[6] = 2 * log_size(state.miss.slow * unit)
    out[7] = log_size(abs(level.medium) * unit / 3)
    out[8] = 0.0 if moved else 1.0
    out[9] = state.tick * unit
    out[10] = min(math.log(max((time - state.last_time) / clock.interval, 1.0)), 3.0)


@kernel
def _prepare(
    states: Records, rows: Ints, times: Ints, values: Floats, clock: Clock
) -> tuple[Singles, Singles, Records, Ints]:
    count = len(rows)
    inputs, hints = np.zeros((count, INPUTS), np.float32), np.zeros((count, HINTS), np.float32)
    frames, kept, n = np.zeros((count, 1), FRAME), np.empty(count, np.int64), 0
    for i in range(count):
        state, time, value, frame = states[rows[i]], times[i], values[i], frames[n, 0]
        if not abs(value) < LARGEST_VALUE or (state.seen and time <= state.last_time):
            continue
        _frame(state, frame)
        _hint(state, time // clock.interval, clock, hints[n])
        frame.actual, frame.dither = value, dither(time // clock.interval)
        if state.seen:
            _read(state, time, frame, clock, inputs[n])
        else:
            learn(state.level, value)
        state.seen += 1
        state.last_time, state.last_value = time, value
        state.signed |= value < 0
        kept[n] = i
        n += 1
    return inputs[:n], hints[:n], frames[:n], kept[:n]


def prepare(states: Records, rows: Ints, times: Ints, values: Floats, clock: Clock) -> Prepared:
    """Advance `states[rows[i]]` by `values[i]`. One that is missing, or late, is left out."""
    inputs, hints, frames, kept = _prepare(states, rows, times, values, clock)
    return Prepared(inputs, hints, frames, kept, times[kept])


@kernel
def look_ahead(states: Records, horizon: int, clock: Clock) -> tuple[Singles, Records]:
    """The hints of the next steps of `states[0]`, and the frame of the first."""
    state = states[0]
    hints, frames = np.empty((horizon, HINTS), np.float32), np.zeros(1, FRAME)
    _frame(state, frames[0])
    for k in range(horizon):
        _hint(state, state.last_time // clock.interval + k + 1, clock, hints[k])
    return hints, frames
