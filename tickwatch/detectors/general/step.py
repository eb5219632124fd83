"""A series' state, and the kernel that judges each point against its forecast, then learns it."""

import math
from typing import NamedTuple

import numpy as np

from tickwatch.detectors._kernel import Ints, Record, Records, formula, kernel, record, routine
from tickwatch.detectors.forecast import LEVELS, MEDIAN, SCORED
from tickwatch.detectors.general.centre import CENTRE, learn_centre, start_centre
from tickwatch.detectors.general.clock import CLOCK, PER_BLOCK, advance_clock
from tickwatch.detectors.general.counter import (
    COUNTER,
    end_glitch,
    follow_counter,
    is_break,
    take_break,
)
from tickwatch.detectors.general.misses import has_learned_edges
from tickwatch.detectors.general.outliers import OUTLIERS, WARM_UP, clip_wild, hold
from tickwatch.detectors.general.predictive import (
    AUDIT,
    HORIZONS,
    SCALE,
    Predictive,
    audit_bands,
    hasten_scale,
    learn_scale,
    predictive_at,
    predictive_quantile,
    whole_unit,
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
    restart_rarity,
)
from tickwatch.detectors.general.repeats import (
    FROZE,
    MOVED,
    REPEATS,
    STUCK,
    first_move_probability,
    follow_repeats,
    least_probability,
)
from tickwatch.detectors.general.score import RANKING, rank
from tickwatch.detectors.general.zeros import (
    ZEROS,
    active_share,
    event_probability,
    forget_zeros,
    is_counted,
    is_usual_event,
    learn_zeros,
    often_rests,
)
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
    last_kept="f8",  # The last value as it was learned: clipped if wild, and less any offset.
    last_move="f8",
    whole="i8",  # Whole numbers in a row.
    masked="i8",
    zone="i8",  # For the caller, to note the time zone that it gives offsets for.
    clock=CLOCK,
    outliers=OUTLIERS,
    repeats=REPEATS,
    zeros=ZEROS,
    counter=COUNTER,
    centre=CENTRE,
    scale=SCALE,
    shape=SHAPE,
    audits=(AUDIT, len(HORIZONS)),
    block_fit=BLOCK_FIT,
    rarity=RARITY,
    rarity_calibration=CALIBRATION,
    shift_calibration=CALIBRATION,
    ranking=RANKING,
    scusum=scusum_type(GeneralSettings().scusum),
)

FORMER_NAMES = {
    "block_fit": "luck",
    "rarity_calibration": "rarity_governor",
    "shift_calibration": "shift_governor",
}

JUDGED = record(
    **{name: SCORED[name] for name in SCORED.names or ()},
    probability="f8",  # The chance, per point, of a surprise this large.
    shift=SHIFT,  # Its `total` is in standardised errors.
    stuck=STUCK,
    score="f8",
)


@formula
def _leave_blank(out: Record) -> None:
    for k in range(len(LEVELS)):
        out.quantiles[k] = math.nan
    out.pit = out.surprisal = out.error = out.probability = out.score = math.nan
    out.shift.probability = out.shift.total = out.shift.spread = math.nan
    out.shift.length = out.stuck.change = out.stuck.run = 0
    out.stuck.probability = math.nan


@formula
def _rests(predictive: Predictive, value: float) -> bool:
    return value == 0 and predictive.rest > 0


@formula
def _is_amount(state: Record, predictive: Predictive, value: float) -> bool:
    """Whether a value is one of a series of occasional amounts, which only its size can mark."""
    zeros = state.zeros
    counts = is_counted(zeros, whole_unit(state))
    return zeros.sporadic and zeros.events > 0 and not counts and value > 2 * predictive.centre


@formula
def _place(state: Record, predictive: Predictive, value: float, out: Record) -> float:
    """Say where the value fell in its forecast. Gives its standardised error."""
    for k in range(len(LEVELS)):
        out.quantiles[k] = predictive_quantile(state, predictive, LEVELS[k])
    out.error = value * state.unit - out.quantiles[MEDIAN]
    spread = (dither(state.clock.step) - 0.5) * 4 * predictive.floor
    size = (value + spread - predictive.centre) / predictive.scale
    out.pit = predictive.rest + (1 - predictive.rest) * shape_cdf(state.shape, size)
    if _rests(predictive, value):
        out.pit = predictive.rest * dither(state.clock.step)
    return size


@formula
def _surprise(
    state: Record, predictive: Predictive, value: float, blocks: float
) -> tuple[float, float]:
    """The error that the count of blocks does not explain, and its distance."""
    if blocks == 0 and value == 0:
        return 0.0, 0.0
    if 0 < blocks < math.inf:
        return adjust_for_blocks(
            state.block_fit, blocks, value, predictive.centre, predictive.scale
        )
    error = value - predictive.centre
    if abs(error) <= 2 * predictive.floor:
        return error, 0.0  # The nearest value that the series' ticks allow.
    return error, distance_of(state.shape, error / predictive.scale)


@routine
def _judge(
    state: Record, pool: Record, predictive: Predictive, value: float, blocks: float, out: Record
) -> tuple[float, float]:
    """Fill in the surprisal and the probability. Gives the error, and its size for SCUSUM."""
    error, distance = _surprise(state, predictive, value, blocks)
    if state.tick == 0 and value != state.last_value:
        last, whole = state.last_value * state.unit, state.whole >= WARM_UP
        out.probability = first_move_probability(state.seen, last, value * state.unit, whole)
        out.surprisal = -math.log(out.probability)
        return error, 0.0
    out.surprisal = t4_depth(distance)
    chance = calibrate(state.rarity_calibration, judge_rarity(state.rarity, pool, abs(distance)), 0)
    chance *= active_share(state.zeros) ** (1 - chance)  # The tail knows nothing of the rests.
    if _is_amount(state, predictive, value):
        chance = event_probability(state.zeros, value)
    out.probability = max(chance, least_probability(state.repeats, abs(error), state.tick))
    return error, math.copysign(min(out.surprisal, _LARGEST_SHIFT_INPUT), distance)


@formula
def _after_freeze(state: Record, predictive: Predictive, value: float, run: int) -> Predictive:
    """The forecast for the first move after a freeze, in which the series may have gone on."""
    ends = state.last_value, predictive.centre, predictive.centre + run * state.last_move
    centre = min(max(value, min(ends)), max(ends))
    wider = predictive.widening * math.sqrt(run)
    scale = predictive.scale * math.sqrt(run)
    return Predictive(
        centre,
        predictive.magnitude,
        predictive.floor,
        wider,
        scale,
        predictive.smoothed,
        predictive.rest,
    )


@formula
def _learn_tick(state: Record, value: float) -> None:
    """A counter's moves are all large, so the changes between moves count too."""
    move = value - state.last_value
    if abs(move) > ROUNDING * abs(value):
        state.tick = next_tick(state.tick, move)
        if abs(move - state.last_move) > 1e3 * ROUNDING * abs(value):
            state.tick = min(state.tick, abs(move - state.last_move))
        state.last_move = move
    if state.whole >= WARM_UP and state.tick > 0:
        state.tick = min(state.tick, 1 / state.unit)


@routine
def _assess(
    state: Record,
    pool: Record,
    predictive: Predictive,
    value: float,
    blocks: float,
    s: GeneralSettings,
    out: Record,
) -> float:
    """Fill in `out`, and learn the errors' shape. Gives the value, clipped if it is wild."""
    kept = clip_wild(state.outliers, value, predictive.centre, predictive.scale)
    kept = value if is_usual_event(state.zeros, value) else kept
    if state.tick == 0:  # With no scale yet, the largest error would start from next to nothing.
        state.outliers.largest = 0.0
    size, error = _place(state, predictive, value, out), 0.0
    if state.repeats.stuck or _rests(predictive, value):
        out.surprisal, out.probability, out.shift.probability = 0.0, 1.0, 1.0
    else:
        error, shift_input = _judge(state, pool, predictive, value, blocks, out)
        # SCUSUM centres on its first input, which among ties it could never leave.
        shift_input *= state.scusum.seen > 0
        scusum_step(state.scusum, shift_input, s.scusum, out.shift)
        out.shift.probability = calibrate(state.shift_calibration, out.shift.probability, RUN_GAP)
        learn_error(state.shape, size)
    bias = predictive.scale * shape_quantile(state.shape, 0.5) if math.isnan(blocks) else 0.0
    reach = abs(kept - predictive.centre) if kept != value else math.inf
    error, history = min(max(error, -reach), reach), state.centre.calendar.history
    unbroken, froze = kept - state.counter.offset, out.stuck.change == FROZE
    out.score = rank(state.ranking, history, unbroken, error - bias, out.probability, froze)
    return kept


@formula
def _end_excursions(scusum: Record) -> None:
    for chart in (scusum.local, scusum.slow):
        chart.upper_sum = chart.lower_sum = chart.summit = 0.0


@routine
def _follow_zeros(state: Record, value: float, centre: float) -> None:
    was_sporadic = state.zeros.sporadic
    if state.lowest >= 0 and value >= 0:
        learn_zeros(state.zeros, value, centre)
    else:
        forget_zeros(state.zeros)
    if state.zeros.sporadic != was_sporadic:
        # The errors are now of another kind, which SCUSUM would take for a shift.
        start_shape(state.shape)
        _end_excursions(state.scusum)
        state.scusum.seen = state.scusum.moves = state.shape.seen = 0
        hasten_scale(state.scale)


@routine
def _teach_centre(state: Record, value: float, scale: float) -> None:
    clock = state.clock
    ahead, seen = clock.step - state.last_step, state.seen + 1
    learn_centre(state.centre, clock, ahead, value, scale, seen, state.repeats, state.zeros)
    state.last_step = clock.step
    if has_learned_edges(state.centre, often_rests(state.zeros)) and not state.zeros.sporadic:
        # The misses so far will not come again, and a tail that kept them would hide an outage.
        restart_rarity(state.rarity)
        hasten_scale(state.scale)


@routine
def _observe(
    state: Record, pool: Record, value: float, blocks: float, s: GeneralSettings, out: Record
) -> bool:
    """Judge a value and learn it. Gives whether its error says how large errors are."""
    clock, counter, last, kept = state.clock, state.counter, state.last_value, value
    follow_repeats(state.repeats, value, last, clock.step, out.stuck)
    stuck, thawed = state.repeats.stuck, out.stuck.change == MOVED
    local = float(clock.time + clock.offset)
    predictive = predictive_at(state, local, clock.step)
    returned = end_glitch(counter, value, predictive.centre, clock.step)
    if returned:
        predictive = predictive_at(state, local, clock.step)
    centre, scale, offset = predictive.centre, predictive.scale, counter.offset
    rests, broke = _rests(predictive, value), False
    if thawed:
        predictive = _after_freeze(state, predictive, value, out.stuck.run)
    if thawed or rests:
        _end_excursions(state.scusum)  # What came before is old news.

    if state.seen >= s.warm_up:
        kept = _assess(state, pool, predictive, value, blocks, s, out)
        if is_break(counter, last, value, value - predictive.centre, scale, out.probability):
            broke = take_break(counter, state.centre.calendar, clock, value - centre, value < last)

    follow_counter(counter, last, value, broke or returned)
    _follow_zeros(state, value, predictive.smoothed)
    _learn_tick(state, value)
    if not (stuck or thawed or rests or broke):
        error = (kept - predictive.centre) / predictive.widening
        learn_scale(state.scale, error, kept - offset, predictive, state.tick)
    kept = (centre if broke else kept) - offset

    anomaly = s.mask_anomalies and out.probability < s.mask_below
    state.masked = state.masked + 1 if anomaly else 0
    if not 0 < state.masked <= s.longest_mask:
        _teach_centre(state, kept, max(scale, predictive.floor, state.tick / 4))
    state.last_value, state.last_kept = value, kept
    return not (rests or broke)


@kernel
def run_general(
    states: Records,
    pool: Records,
    rows: Ints,
    points: Records,
    offsets: Ints,
    kinds: Ints,
    s: GeneralSettings,
) -> Records:
    """Judge `points[i]` with `states[rows[i]]`, in order."""
    judged = np.empty(len(rows), JUDGED)
    for i in range(len(rows)):
        state, point, out = states[rows[i]], points[i], judged[i]
        _leave_blank(out)
        if state.clock.points > 0 and point.order <= state.clock.order:
            continue
        advance_clock(state.clock, point.order, point.time, offsets[i], kinds[rows[i]] == PER_BLOCK)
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
            raw, clock, held = point.value, state.clock, state.outliers.held[k]
            if holding:
                raw, clock.cadence = held.value, held.cadence
                clock.time, clock.offset, clock.step = held.time, held.offset, held.step
            state.unit = state.unit or abs(raw)
            state.whole = state.whole + 1 if raw == np.floor(raw) else 0
            value = min(max(raw / state.unit, -_FURTHEST), _FURTHEST) if state.unit else 0.0
            telling = True
            if state.seen == 0:
                start_shape(state.shape)
                start_centre(state.centre, value)
                state.last_step, state.last_value = clock.step, value
            else:
                telling = _observe(state, pool[0], value, point.blocks, s, out)
            state.seen += 1
            state.lowest, state.counter.last = min(state.lowest, value), raw
            if state.seen >= s.warm_up and not state.repeats.stuck:
                audit_bands(state, value, telling)
    return judged
