"""One bar of one coin: measure its moves, report the one that is news, and learn."""

import math
from typing import NamedTuple

import numpy as np

from tickwatch.detectors._kernel import Ints, Record, Records, formula, kernel, record
from tickwatch.detectors.moves.prior import PRIOR, Prior
from tickwatch.detectors.moves.records import NEVER, RECORDS, enter, latest_larger
from tickwatch.detectors.moves.scale import SCALE, learn_range, settled
from tickwatch.detectors.moves.windows import FALL, RISE, WINDOW, add, advance, clear
from tickwatch.detectors.tail import TAIL, learn_tail, start_tail, tail_probability

MINUTE, HOUR = 60_000, 3_600_000
# In minutes. Bars longer than an hour count as an hour each, which stretches every span.
SPANS = (1, 5, 15, 60, 240, 1440)
WINDOWS = len(SPANS)
HOURLY = SPANS.index(60)
_WICK = WINDOWS  # Measured like one more window.
_WICK_LIFE = 15
_SHORTEST_HALT = 30
# The tail is fitted to the highest score of each block of this many minutes.
BLOCK, TAIL_SHARE = 360, 0.25
_BLOCKS_A_WEEK = 28
_PRIOR_BLOCKS, _TAIL_MEMORY = 400, 3000.0
# Scores under this share of the tail's threshold are not followed.
_FLOOR = 0.8
# After a pause of this many minutes, a move near the size of a week's largest must have grown by
# more. Else each new low of a day-long slide would be news.
_PAUSE, _NEAR_WEEKLY, _LATE_GROWTH = 30, 0.7, 1.25
# A window's next move must beat its last, whose size halves in this many minutes. Else a price
# that swings from bar to bar would be reported in each.
_HALF_LIFE = 20

MOVE = record(
    probability="f8",  # NaN unless this bar has a move to report, which the next fields describe.
    since="i8",
    origin="f8",
    extreme="f8",
    day_since="i8",  # The same start, in the longest window.
    day_origin="f8",
    largest_since="i8",  # No move over as long a window was larger after this time.
    known_since="i8",  # Where the data starts, hourly klines included.
    wick="i8",  # 1 if the bar's close took back most of the move.
    scale="f4",
    weekly="f4",  # The score that comes once a week, times the scale. NaN while warming up.
    changes=("f4", WINDOWS),  # Log returns from each window's oldest close.
)

# One window's move in one direction, from when it passes the floor until it has left the window.
_EXCURSION = record(
    summit="f8", reported="f8", reported_at="i8", was_large="i4", is_new="i4", ends="i8"
)

MOVES = record(
    seen="i8",
    first_time="i8",
    time="i8",
    close="f8",  # As a log.
    scale=SCALE,
    windows=(WINDOW, WINDOWS),
    excursions=(_EXCURSION, 2 * (WINDOWS + 1)),
    block_ends="i8",
    block_peak="f8",
    blocks="i8",
    tail=TAIL,
    weekly="f8",
    records=RECORDS,
    primed_hours="i8",
    primed_since="i8",
    primed_largest=("f8", WINDOWS),
)


class MovesSettings(NamedTuple):
    """`memory` and `warm_up` are in hours. A move is reported again at `growth` times its size."""

    interval: int = MINUTE
    memory: float = 2160.0
    warm_up: float = 6.0
    growth: float = 1.1
    prior: Prior = PRIOR


def minute_of(interval: int) -> int:
    """What counts as a minute, in milliseconds."""
    return max(interval // 60, MINUTE)


def reach_of(minutes: float, prior: Prior) -> float:
    """The prior's reach at any span: a power law between two windows, a square root beyond."""
    for k in range(1, WINDOWS):
        if minutes <= SPANS[k]:
            along = math.log(max(minutes, 1.0) / SPANS[k - 1]) / math.log(SPANS[k] / SPANS[k - 1])
            return float(prior.reach[k - 1] * (prior.reach[k] / prior.reach[k - 1]) ** along)
    return prior.reach[WINDOWS - 1] * math.sqrt(minutes / SPANS[WINDOWS - 1])


def period_of(origin: float, to: float, span: int, weekly: float, interval: int) -> float:
    """About how long a coin takes between moves like this one, given its bar's `weekly`.

    It lets another detector's move be compared with these. The tail falls as a cube.
    """
    minute = minute_of(interval)
    if not min(origin, to) > 0:
        return math.inf
    size = abs(math.log(to) - math.log(origin)) / reach_of(span / minute, PRIOR)
    return _BLOCKS_A_WEEK * BLOCK * minute * (size / weekly) ** 3


_minute_of, _reach_of = formula(minute_of), formula(reach_of)


@formula
def _set_weekly(state: Record) -> None:
    tail = state.tail
    shape = tail.shape if abs(tail.shape) > 1e-4 else 1e-4
    hazard = math.log(max(tail.share * _BLOCKS_A_WEEK, 1.0))
    state.weekly = tail.threshold + tail.scale * math.expm1(shape * hazard) / shape


@formula
def _start(state: Record, time: int, level: float, settings: MovesSettings) -> None:
    prior = settings.prior
    state.first_time, state.time, state.close = time, time - settings.interval, level
    state.scale.ends = state.block_ends = time
    for k in range(WINDOWS):
        clear(state.windows[k])
        state.windows[k].ends = time
    for k in range(len(state.excursions)):
        state.excursions[k].ends = time
    start_tail(state.tail, prior.threshold, prior.tail_scale, TAIL_SHARE)
    state.tail.shape, state.tail.excesses = prior.shape, int(_PRIOR_BLOCKS * TAIL_SHARE)
    _set_weekly(state)


@formula
def _turn_hour(state: Record, time: int, opening: float, settings: MovesSettings) -> None:
    """Learn from the hour that has ended, and from the block if that has too."""
    scale, minute = state.scale, _minute_of(settings.interval)
    learn_range(scale, scale.high - scale.low, settings.memory)
    pooled = settings.prior.scale * math.sqrt(minute / MINUTE)
    scale.value = settled(scale.mean, scale.hours, pooled)
    scale.ends = (time // (60 * minute) + 1) * 60 * minute
    scale.high = scale.low = opening
    if time >= state.block_ends:
        if state.seen and scale.hours > settings.warm_up:
            state.blocks += 1
            rate = 1 / min(state.blocks + _PRIOR_BLOCKS, _TAIL_MEMORY)
            learn_tail(state.tail, state.block_peak, TAIL_SHARE, rate, _TAIL_MEMORY * TAIL_SHARE)
            # A coin that never moves must not come to report every tick.
            state.tail.threshold = max(state.tail.threshold, settings.prior.threshold / 2)
            _set_weekly(state)
        state.block_peak = 0.0
        state.block_ends = (time // (BLOCK * minute) + 1) * BLOCK * minute


@formula
def _size(state: Record, k: int, side: int, extreme: float, close: float) -> float:
    """How far the bar went: from a window's peak, or beyond both its close and the last hour."""
    if k == _WICK:
        edge = -state.windows[HOURLY].peak[1 - side]
        return float(min(edge, close) - extreme) if edge < math.inf else 0.0
    return float(state.windows[k].peak[side] - extreme)


@formula
def _follow(excursion: Record, score: float, time: int, life: int) -> bool:
    """Whether the move is larger than it has been."""
    if time >= excursion.ends:
        excursion.summit, excursion.was_large, excursion.is_new = 0.0, False, True
    if score <= excursion.summit:
        return False
    excursion.summit, excursion.ends = score, time + life
    return True


@formula
def _next_step(excursion: Record, time: int, settings: MovesSettings) -> float:
    """The score at which a move is news again."""
    minutes = (time - excursion.reported_at) / _minute_of(settings.interval)
    if excursion.is_new:
        return float(excursion.reported * 0.5 ** (max(minutes, 0.0) / _HALF_LIFE))
    growth = _LATE_GROWTH if minutes > _PAUSE and excursion.was_large else settings.growth
    return float(excursion.reported * growth)


@formula
def _largest_since(state: Record, larger_at: int, k: int, size: float) -> int:
    if larger_at != NEVER:
        return larger_at
    if state.primed_hours and k < WINDOWS and size > state.primed_largest[k]:
        return int(min(state.primed_since, state.first_time))
    return int(state.first_time)


@formula
def _mark_reported(state: Record, due: int, side: int, score: float, time: int) -> None:
    """One report stands for all of a side's excursions that are `due`, which has a bit for each."""
    for k in range(side, len(state.excursions), 2):
        excursion = state.excursions[k]
        excursion.was_large |= score > _NEAR_WEEKLY * state.weekly * state.scale.value
        if due >> k & 1:
            excursion.reported, excursion.reported_at = excursion.summit, time
            excursion.is_new = False


@formula
def _describe(
    state: Record,
    levels: tuple[float, float, float],
    best: tuple[float, int, int],
    larger_at: int,
    settings: MovesSettings,
    out: Record,
) -> None:
    (low, high, close), (score, k, side) = levels, best
    sign = 1 if side == FALL else -1
    extreme = low if side == FALL else -high
    origin, out.since = sign * state.close, state.time + settings.interval
    if k != _WICK:
        window = state.windows[k]
        origin, out.since = window.peak[side], window.peak_time[side]
    blocks_a_bar = settings.interval / (BLOCK * _minute_of(settings.interval))
    out.probability = tail_probability(state.tail, score / state.scale.value) * blocks_a_bar
    out.origin, out.extreme = math.exp(sign * origin), math.exp(sign * extreme)
    day = state.windows[WINDOWS - 1]
    out.day_since, out.day_origin = out.since, out.origin
    if day.peak[side] > origin:
        out.day_since, out.day_origin = (
            day.peak_time[side],
            math.exp(sign * day.peak[side]),
        )
    out.wick = sign * close - extreme > (origin - extreme) / 2
    out.largest_since = _largest_since(state, larger_at, k, origin - extreme)


@formula
def _judge(
    state: Record,
    time: int,
    levels: tuple[float, float, float],
    settings: MovesSettings,
    out: Record,
) -> None:
    """Follow every window's moves, and report the highest scoring that has clearly grown."""
    low, high, close = levels
    reach, scale, minute = settings.prior.reach, state.scale.value, _minute_of(settings.interval)
    least = state.tail.threshold * scale
    # A longer bar has longer wicks.
    bar = settings.interval / minute
    wick_weight = reach[0] / _reach_of(bar, settings.prior) if bar > 1 else 1.0
    highest, best, best_k, best_side, due = 0.0, 0.0, 0, FALL, 0
    for side in (FALL, RISE):
        extreme, last = (low, close) if side == FALL else (-high, -close)
        for k in range(WINDOWS + 1):
            size = _size(state, k, side, extreme, last) * (wick_weight if k == _WICK else 1.0)
            if size > _FLOOR * least * reach[k]:
                life = (_WICK_LIFE if k == _WICK else SPANS[k]) * minute * 6 // 5
                excursion, score = state.excursions[2 * k + side], size / reach[k]
                if _follow(excursion, score, time, life):
                    highest = max(highest, score)
                    if score > max(_next_step(excursion, time, settings), least):
                        due |= 1 << (2 * k + side)
                        if score > best:
                            best, best_k, best_side = score, k, side
    if highest == 0:
        return
    state.block_peak = max(state.block_peak, highest / scale)
    larger_at = latest_larger(state.records, best)
    enter(state.records, highest, time)
    if best > 0:
        _mark_reported(state, due, best_side, best, time)
        _describe(state, levels, (best, best_k, best_side), larger_at, settings, out)


@formula
def _bridge(state: Record, distance: float, time: int, settings: MovesSettings) -> None:
    """Have a large move across a halt measured from the last close before it, however old."""
    stood = state.time + settings.interval
    minutes = (time - state.time) / _minute_of(settings.interval)
    usual = _reach_of(minutes, settings.prior) * state.scale.value * state.tail.threshold
    if minutes > _SHORTEST_HALT and distance > usual:
        for k in range(HOURLY, WINDOWS):
            clear(state.windows[k])
            if minutes <= SPANS[k] or k == WINDOWS - 1:
                add(state.windows[k], state.close, stood)


@formula
def moves_step(state: Record, bar: Record, settings: MovesSettings, out: Record) -> None:
    out.probability = out.origin = out.extreme = out.scale = out.weekly = math.nan
    time, interval, minute = bar.time, settings.interval, _minute_of(settings.interval)
    if not 0 < bar.close < math.inf or (state.seen and time <= state.time):
        for k in range(WINDOWS):
            out.changes[k] = math.nan
        return
    close = math.log(bar.close)
    low = math.log(bar.low) if 0 < bar.low < bar.close else close
    high = math.log(bar.high) if bar.close < bar.high < math.inf else close
    if state.seen == 0:
        _start(state, time, close, settings)
    resumes = time - state.time > interval
    scale = state.scale
    if time >= scale.ends:
        _turn_hour(state, time, close if resumes else state.close, settings)
    scale.high, scale.low = max(scale.high, high), min(scale.low, low)

    for k in range(WINDOWS):
        advance(state.windows[k], time, SPANS[k] * minute, interval)
    if resumes:
        _bridge(state, max(state.close - low, high - state.close), time, settings)
    if scale.hours >= settings.warm_up:
        out.scale, out.weekly = scale.value, state.weekly * scale.value
        _judge(state, time, (low, high, close), settings, out)
    out.known_since = state.first_time
    if state.primed_hours:
        out.known_since = min(state.primed_since, state.first_time)
    for k in range(WINDOWS):
        out.changes[k] = close - state.windows[k].first
        add(state.windows[k], close, time + interval)
    state.seen += 1
    state.time, state.close = time, close


@kernel
def run_moves(states: Records, rows: Ints, candles: Records, settings: MovesSettings) -> Records:
    """Score `candles[i]` with `states[rows[i]]`, in order. A fresh state is all zeros.

    A candle has `time` in milliseconds, `high`, `low` and `close`. One that is not later
    than the last, or has no positive close, is passed over.
    """
    moves = np.zeros(len(rows), MOVE)
    for i in range(len(rows)):
        moves_step(states[rows[i]], candles[i], settings, moves[i])
    return moves
