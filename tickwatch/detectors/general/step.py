"""A series' state, and the kernel that judges each point against its forecast, then learns it."""

import math
from typing import NamedTuple

import numpy as np

from tickwatch.detectors._kernel import Ints, Record, Records, formula, kernel, record
from tickwatch.detectors.forecast import LEVELS, MEDIAN, SCORED
from tickwatch.detectors.general.centre import CENTRE, learn_centre, start_centre
from tickwatch.detectors.general.clock import CLOCK, PER_BLOCK, advance_clock
from tickwatch.detectors.general.outliers import OUTLIERS, WARM_UP, clip_wild, hold
from tickwatch.detectors.general.predictive import (
    AUDIT,
    HORIZONS,
    SCALE,
    Predictive,
    audit_bands,
    learn_scale,
    predictive_at,
    predictive_quantile,
)
from tickwatch.detectors.general.probability import (
    BLOCK_FIT,
    CALIBRATION,
    RARITY,
    adjust_for_blocks,
    calibrate,
    distance_of,
    judge_rarity,
    learn_error,
)
from tickwatch.detectors.general.score import RANKING, rank
from tickwatch.detectors.scusum import RUN_GAP, SHIFT, ScusumSettings, scusum_step, scusum_type
from tickwatch.detectors.shape import SHAPE, shape_cdf, shape_quantile, start_shape
from tickwatch.detectors.student import t4_depth
from tickwatch.detectors.ties import ROUNDING, dither, next_tick

_LARGEST_VALUE = 1e150
# In the state's units, which must fit single precision.
_FURTHEST = 1e30
# Errors are capped for SCUSUM, so that a shift takes several.
_LARGEST_SHIFT_INPUT = 6.0


class GeneralSettings(NamedTuple):
    mask_anomalies: bool = False
    mask_below: float = 5e-4
    longest_mask: int = 3  # Points in a row. More than that is a new level.
    warm_up: int = WARM_UP
    # The errors are standardised already, so two charts would be the same one twice.
    scusum: ScusumSettings = ScusumSettings(slow_beta=0.6, slow_share=0.999, warm_up=100)


# A fresh state is all zeros. Values are kept in `unit`s, so that the single precision of the
# larger arrays suits a series of any size.
GENERAL = record(
    seen="i8",
    unit="f8",  # The size of the first value that is not 0.
    last_value="f8",
    last_step="i8",  # Of the last value that the centre learned.
    lowest="f8",
    tick="f8",
    masked="i8",
    clock=CLOCK,
    outliers=OUTLIERS,
    centre=CENTRE,
    scale=SCALE,
    shape=SHAPE,
    audits=(AUDIT, len(HORIZONS)),
    luck=BLOCK_FIT,
    rarity=RARITY,
    rarity_governor=CALIBRATION,
    shift_governor=CALIBRATION,
    ranking=RANKING,
    scusum=scusum_type(GeneralSettings().scusum),
)

JUDGED = record(
    **{name: SCORED[name] for name in SCORED.names or ()},
    probability="f8",  # The chance, per point, of a surprise this large.
    shift=SHIFT,  # Its `total` is in standardised errors.
    score="f8",
)


@formula
def _leave_blank(out: Record) -> None:
    for k in range(len(LEVELS)):
        out.quantiles[k] = math.nan
    out.pit = out.surprisal = out.error = out.probability = out.score = math.nan
    out.shift.probability = out.shift.total = out.shift.spread = math.nan
    out.shift.length = 0


@formula
def _place(state: Record, predictive: Predictive, value: float, out: Record) -> None:
    """Say where the value fell in its forecast, and learn the errors' shape from that."""
    for k in range(len(LEVELS)):
        out.quantiles[k] = predictive_quantile(state, predictive, LEVELS[k])
    out.error = value * state.unit - out.quantiles[MEDIAN]
    spread = (dither(state.clock.step) - 0.5) * 4 * predictive.floor
    size = (value + spread - predictive.centre) / predictive.scale
    out.pit = shape_cdf(state.shape, size)
    learn_error(state.shape, size)


@formula
def _surprise(
    state: Record, predictive: Predictive, value: float, blocks: float
) -> tuple[float, float]:
    """The error that the count of blocks does not explain, and its distance."""
    if blocks == 0 and value == 0:
        return 0.0, 0.0
    if 0 < blocks < math.inf:
        return adjust_for_blocks(state.luck, blocks, value, predictive.centre, predictive.scale)
    error = value - predictive.centre
    if abs(error) <= 2 * predictive.floor:
        return error, 0.0  # The nearest value that the series' ticks allow.
    return error, distance_of(state.shape, error / predictive.scale)


@formula
def _judge(
    state: Record,
    pool: Record,
    predictive: Predictive,
    value: float,
    kept: float,
    blocks: float,
    out: Record,
) -> float:
    """Fill in all but the shift, and return the error as SCUSUM takes it."""
    error, distance = _surprise(state, predictive, value, blocks)
    bias = predictive.scale * shape_quantile(state.shape, 0.5) if math.isnan(blocks) else 0.0
    _place(state, predictive, value, out)
    out.surprisal = t4_depth(distance)
    chance = judge_rarity(state.rarity, pool, abs(distance))
    out.probability = calibrate(state.rarity_governor, chance, 0)
    if kept != value:
        error = min(max(error, -abs(kept - predictive.centre)), abs(kept - predictive.centre))
    out.score = rank(state.ranking, predictive.centre + error, error - bias, out.probability)
    return math.copysign(min(out.surprisal, _LARGEST_SHIFT_INPUT), distance)


@formula
def _observe(
    state: Record, pool: Record, value: float, blocks: float, s: GeneralSettings, out: Record
) -> None:
    clock = state.clock
    predictive = predictive_at(state, float(clock.time), clock.step)
    kept = value
    if state.seen >= s.warm_up:
        kept = clip_wild(state.outliers, value, predictive.centre, predictive.scale)
        shift_input = _judge(state, pool, predictive, value, kept, blocks, out)
        scusum_step(state.scusum, shift_input, s.scusum, out.shift)
        out.shift.probability = calibrate(state.shift_governor, out.shift.probability, RUN_GAP)

    move = value - state.last_value
    if abs(move) > ROUNDING * abs(value):
        state.tick = next_tick(state.tick, move)
    error = (kept - predictive.centre) / predictive.widening
    learn_scale(state.scale, error, predictive.magnitude, max(predictive.floor, state.tick / 4))

    anomaly = s.mask_anomalies and out.probability < s.mask_below
    state.masked = state.masked + 1 if anomaly else 0
    if not 0 < state.masked <= s.longest_mask:
        scale = max(predictive.scale, state.tick / 4)
        learn_centre(state.centre, clock, clock.step - state.last_step, kept, scale, state.seen + 1)
        state.last_step = clock.step
    state.last_value = kept


@formula
def _take(
    state: Record, pool: Record, raw: float, blocks: float, s: GeneralSettings, out: Record
) -> None:
    if state.unit == 0:
        state.unit = abs(raw)
    value = min(max(raw / state.unit, -_FURTHEST), _FURTHEST) if state.unit else 0.0
    if state.seen == 0:
        start_shape(state.shape)
        start_centre(state.centre, value)
        state.last_step, state.last_value = state.clock.step, value
    else:
        _observe(state, pool, value, blocks, s, out)
    state.seen += 1
    state.lowest = min(state.lowest, state.last_value)
    if state.seen >= s.warm_up:
        audit_bands(state, value)


@kernel
def run_general(
    states: Records, pool: Records, rows: Ints, points: Records, kinds: Ints, s: GeneralSettings
) -> Records:
    """Judge `points[i]` with `states[rows[i]]`, in order."""
    judged = np.empty(len(rows), JUDGED)
    for i in range(len(rows)):
        state, point, out = states[rows[i]], points[i], judged[i]
        _leave_blank(out)
        if state.clock.points > 0 and point.order <= state.clock.order:
            continue
        advance_clock(state.clock, point.order, point.time, kinds[rows[i]] == PER_BLOCK)
        if not abs(point.value) < _LARGEST_VALUE:
            continue
        # A state from before values were held has learned some, and goes on that way.
        holding = state.seen < WARM_UP and state.outliers.count == state.seen
        if holding:
            hold(state.outliers, point.value, state.clock)
            state.seen = (state.seen + 1) % WARM_UP
            if state.seen > 0:
                continue
        for k in range(WARM_UP if holding else 1):
            value, clock, held = point.value, state.clock, state.outliers.held[k]
            if holding:
                value, clock.cadence = held.value, held.cadence
                clock.time, clock.step = held.time, held.step
            _take(state, pool[0], value, point.blocks, s, out)
    return judged
