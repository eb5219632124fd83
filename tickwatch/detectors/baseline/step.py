"""One observation: judge it against its forecast, then learn from it."""

import math

import numpy as np

from tickwatch.detectors._detector import LARGEST_VALUE
from tickwatch.detectors._kernel import Floats, Ints, Record, Records, formula, kernel
from tickwatch.detectors.averages import ERROR_CLIP, learn_averages
from tickwatch.detectors.baseline.horizon import (
    SETTLED,
    audit_bands,
    next_predictive,
    predictive_at,
    seasonal_effect,
)
from tickwatch.detectors.baseline.predictive import Predictive, write_quantiles
from tickwatch.detectors.baseline.settings import BaselineSettings
from tickwatch.detectors.baseline.state import (
    LARGEST_OFFSET,
    advance_mean,
    learn_mean,
    learn_season,
    phase_of,
)
from tickwatch.detectors.forecast import LEVELS, SCORED
from tickwatch.detectors.shape import learn_shape, shape_cdf, start_shape
from tickwatch.detectors.student import student_surprisal
from tickwatch.detectors.ties import ROUNDING, dither, next_tick

_LEAST_CHANCE = 1e-5  # Of a rest, and of a move.
# Where a bot trades a fixed amount, the errors are only the forecast's own fading season, and run
# to one side for hours. So for a volume whose errors are this steady, a small one is none.
_STEADY_ERROR, _SMALL_ERROR = 0.15, 0.3


@formula
def _usable(value: float, settings: BaselineSettings) -> bool:
    if not abs(value) < LARGEST_VALUE:
        return False
    return value > 0 or not settings.logarithmic or (value == 0 and settings.rests_at_zero)


@formula
def _judge_rest(predictive: Predictive, step: int, settings: BaselineSettings, out: Record) -> None:
    below = (1 - predictive.rest_chance) * predictive.below_rest
    out.pit = below + dither(step) * predictive.rest_chance
    # No trade on a busy pair is a surprise. No move never is.
    out.surprisal = -math.log(predictive.rest_chance) if settings.rests_at_zero else 0.0
    out.error = 0.0


@formula
def _judge_move(
    state: Record,
    predictive: Predictive,
    value: float,
    size: float,
    spread_size: float,
    out: Record,
) -> None:
    moving = 1 - predictive.rest_chance
    rested = predictive.rest_chance * (value > predictive.rest_value)
    out.pit = rested + moving * shape_cdf(state.shape, spread_size)
    out.surprisal = student_surprisal(4.0, min(abs(size), 1e25)) - math.log(moving)


@formula
def _observe(state: Record, step: int, value: float, s: BaselineSettings, out: Record) -> None:
    modelled = math.log(value) if s.logarithmic else value
    gap = step - state.last_step
    phase = phase_of(step, s)
    shift, factor = seasonal_effect(state, phase, s)
    usual = next_predictive(state, shift, factor, s)
    predictive = usual if gap == 1 else predictive_at(state, gap, s)
    write_quantiles(predictive, state, s, out)
    for _ in range(1, min(gap, SETTLED)):
        advance_mean(state.mean, s)

    move = value - state.last_value
    unmoved = abs(move) <= ROUNDING * abs(value)
    resting = value == 0 if s.rests_at_zero else unmoved
    one_tick = abs(move) < 1.5 * state.tick and not s.rests_at_zero
    if not unmoved and (state.tick > 0 or state.size.seen > 0):
        state.tick = next_tick(state.tick, move)
    rates = (s.fast_rate, s.medium_rate, s.slow_rate)
    learn_averages(state.rest, 1 - _LEAST_CHANCE if resting else _LEAST_CHANCE, rates)
    if resting:
        _judge_rest(predictive, step, s, out)
        return

    error, per_scale = modelled - predictive.centre, 1 / predictive.scale
    size = error * per_scale
    tick = min(state.tick / value, 1.0) if s.logarithmic else state.tick
    spread_size = (error + (dither(step) - 0.5) * tick) * per_scale
    _judge_move(state, predictive, value, size, spread_size, out)
    if one_tick and s.symmetric:
        out.surprisal = 0.0
    # An error across a gap counts as the one-step error that would be as unusual.
    out.error = error if gap == 1 else size * usual.scale

    known = state.size.seen >= 10
    if known and gap == 1:
        learn_shape(state.shape, spread_size, s.symmetric)
    clipped = min(abs(out.error), ERROR_CLIP * usual.scale) if known else abs(out.error)
    learn_averages(state.size, clipped * (1 / factor), rates)
    # A random walk goes on from wherever it lands. Any other mean must survive a wild value.
    bound = ERROR_CLIP * predictive.scale if known and not s.symmetric else math.inf
    learn_mean(state.mean, min(max(error, -bound), bound), state.size.seen, s)
    if not s.seasonal_scale:
        learn_season(state.season, phase, math.copysign(min(clipped, LARGEST_OFFSET), error), s)
    elif known:
        learn_season(state.season, phase, (min(abs(size), 6.0) - 1) * factor, s)
    if s.rests_at_zero and state.size.medium < _STEADY_ERROR and abs(error) < _SMALL_ERROR:
        out.error = 0.0


@formula
def _leave_blank(out: Record) -> None:
    for k in range(len(LEVELS)):
        out.quantiles[k] = math.nan
    out.pit = out.surprisal = out.error = math.nan


@formula
def baseline_step(state: Record, step: int, value: float, s: BaselineSettings, out: Record) -> None:
    state.next_step = max(state.next_step, step + 1)
    if not _usable(value, s) or (state.seen > 0 and step <= state.last_step):
        _leave_blank(out)
        return
    if state.seen == 0:
        start_shape(state.shape)
    if value != 0 and s.rests_at_zero and state.last_value == 0 and state.size.seen == 0:
        state.mean.level = math.log(value)
    if state.seen == 0:
        state.mean.level = math.log(value) if s.logarithmic and value > 0 else value
    else:
        _observe(state, step, value, s, out)
    if state.seen < s.warm_up:
        _leave_blank(out)
    advance_mean(state.mean, s)
    state.seen += 1
    state.last_step, state.last_value = step, value
    if state.seen == s.warm_up or (state.seen > s.warm_up and step >= state.next_audit):
        audit_bands(state, s)


@kernel
def run_baseline(
    states: Records, rows: Ints, steps: Ints, values: Floats, settings: BaselineSettings
) -> Records:
    """Score `values[i]` with `states[rows[i]]`, in order. `steps` is time over the interval."""
    scored = np.empty(len(rows), SCORED)
    for i in range(len(rows)):
        baseline_step(states[rows[i]], steps[i], values[i], settings, scored[i])
    return scored
