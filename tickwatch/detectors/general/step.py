"""One point: judge it against its forecast, then learn from it."""

import math

import numpy as np

from tickwatch.detectors._kernel import Ints, Record, Records, formula, kernel
from tickwatch.detectors.forecast import LEVELS, MEDIAN
from tickwatch.detectors.general.centre import learn_centre, start_centre
from tickwatch.detectors.general.clock import advance_clock
from tickwatch.detectors.general.governor import govern
from tickwatch.detectors.general.kinds import PER_BLOCK
from tickwatch.detectors.general.luck import allow_for_blocks
from tickwatch.detectors.general.outliers import WARM_UP, clip_wild, hold
from tickwatch.detectors.general.outlook import Outlook, audit_bands, outlook_at, outlook_quantile
from tickwatch.detectors.general.ranking import rank
from tickwatch.detectors.general.rarity import judge_rarity
from tickwatch.detectors.general.scale import learn_scale
from tickwatch.detectors.general.state import JUDGED, GeneralSettings
from tickwatch.detectors.general.surprise import distance_of, learn_error, surprisal_of
from tickwatch.detectors.scusum import RUN_GAP, scusum_step
from tickwatch.detectors.shape import shape_cdf, shape_quantile, start_shape
from tickwatch.detectors.ties import ROUNDING, dither, next_tick

_LARGEST_VALUE = 1e150
# In the state's units, which must fit single precision.
_FURTHEST = 1e30
# One large error is lookout's business: a shift takes several.
_HARDEST_PULL = 6.0


@formula
def _leave_blank(out: Record) -> None:
    for k in range(len(LEVELS)):
        out.quantiles[k] = math.nan
    out.pit = out.surprisal = out.error = out.probability = out.score = math.nan
    out.shift.probability = out.shift.total = out.shift.spread = math.nan
    out.shift.length = 0


@formula
def _place(state: Record, outlook: Outlook, value: float, out: Record) -> None:
    """Say where the value fell in its forecast, and learn the errors' shape from that."""
    for k in range(len(LEVELS)):
        out.quantiles[k] = outlook_quantile(state, outlook, LEVELS[k])
    out.error = value * state.unit - out.quantiles[MEDIAN]
    spread = (dither(state.clock.step) - 0.5) * 4 * outlook.floor
    size = (value + spread - outlook.centre) / outlook.scale
    out.pit = shape_cdf(state.shape, size)
    learn_error(state.shape, size)


@formula
def _surprise(state: Record, outlook: Outlook, value: float, blocks: float) -> tuple[float, float]:
    """The error that luck with blocks does not explain, and its distance."""
    if blocks == 0 and value == 0:
        return 0.0, 0.0
    if 0 < blocks < math.inf:
        return allow_for_blocks(state.luck, blocks, value, outlook.centre, outlook.scale)
    error = value - outlook.centre
    if abs(error) <= 2 * outlook.floor:
        return error, 0.0  # The nearest value that the series' ticks allow.
    return error, distance_of(state.shape, error / outlook.scale)


@formula
def _judge(
    state: Record,
    pool: Record,
    outlook: Outlook,
    value: float,
    kept: float,
    blocks: float,
    out: Record,
) -> float:
    """Fill in all but the shift, and return the error as SCUSUM takes it."""
    error, distance = _surprise(state, outlook, value, blocks)
    bias = outlook.scale * shape_quantile(state.shape, 0.5) if math.isnan(blocks) else 0.0
    _place(state, outlook, value, out)
    out.surprisal = surprisal_of(distance)
    chance = judge_rarity(state.rarity, pool, abs(distance))
    out.probability = govern(state.rarity_governor, chance, 0)
    if kept != value:
        error = min(max(error, -abs(kept - outlook.centre)), abs(kept - outlook.centre))
    out.score = rank(state.ranking, outlook.centre + error, error - bias, out.probability)
    return math.copysign(min(out.surprisal, _HARDEST_PULL), distance)


@formula
def _observe(
    state: Record, pool: Record, value: float, blocks: float, s: GeneralSettings, out: Record
) -> None:
    clock = state.clock
    outlook = outlook_at(state, float(clock.time), clock.step)
    kept = value
    if state.seen >= s.warm_up:
        kept = clip_wild(state.outliers, value, outlook.centre, outlook.scale)
        pull = _judge(state, pool, outlook, value, kept, blocks, out)
        scusum_step(state.scusum, pull, s.scusum, out.shift)
        out.shift.probability = govern(state.shift_governor, out.shift.probability, RUN_GAP)

    move = value - state.last_value
    if abs(move) > ROUNDING * abs(value):
        state.tick = next_tick(state.tick, move)
    error = (kept - outlook.centre) / outlook.widening
    learn_scale(state.scale, error, outlook.magnitude, max(outlook.floor, state.tick / 4))

    anomaly = s.mask_anomalies and out.probability < s.mask_below
    state.masked = state.masked + 1 if anomaly else 0
    if not 0 < state.masked <= s.longest_mask:
        scale = max(outlook.scale, state.tick / 4)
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
