"""Pegs: prices that hold a level, and what happens when they leave it.

A peg has no volatility to scale a move by, so it is judged by its distance from the level. Any
price that holds any level closely enough, for long enough, is one. While it is off the peg
nothing is learned, so a depeg never becomes the new normal. See docs/pumps-and-pegs.md.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tickwatch.detectors._detector import LARGEST_VALUE
from tickwatch.detectors._kernel import Ints, Record, Records, formula, kernel, record

_MINUTE, _HOUR, _DAY = 60_000, 3_600_000, 86_400_000

# Distances are shares of the level.
WARNING_DISTANCE, CRITICAL_DISTANCE = 0.004, 0.015
_WARNING_WOBBLES = 6.0  # A loose peg warns only beyond this many times its mean distance.
_CONFIRMED_AFTER = 3 * _MINUTE  # Of bars with trades: a thin book prints stray prices.
_BACK_AFTER = _HOUR
# A critical depeg is told again when it has grown by half, or by this much.
_GROWTH_STEP = 0.05
_LEAST_PATIENCE, _MOST_PATIENCE = 7 * _DAY, 30 * _DAY

_MEMORY = 14 * _DAY
_LEAST_HOLD = 12 * _HOUR
# A random walk's mean distance from its mean grows as the root of time. This much after a day
# is that of a daily volatility of 0.15%: a third of the euro's in dollars.
_WOBBLE_AFTER_A_DAY, _LARGEST_WOBBLE = 0.0005, 0.001
_LEAST_MOVES = 10  # A price that never moves is dead, or its tick is too coarse to tell.

OFF, BACK, LET_GO = 1, 2, 3

PEG = record(
    watched="i8",  # Milliseconds, as are the other spans.
    next_time="i8",
    close="f8",
    traded="f8",  # The share of the last day's bars.
    level="f8",
    wobble="f8",  # The mean distance from the level.
    held="i8",
    moves="i8",
    pegged="?",
    off="?",
    outside="i8",  # How long it has been beyond the warning distance,
    inside="i8",  # and, while off, how long within half of it.
    left="i8",  # When it last crossed the warning distance.
    furthest="f8",  # The price, since then.
    told="f8",  # The distance last reported,
    told_muted="?",  # and whether nobody could hear that.
)

# `at` is the bar's place in the input. `change` is OFF, also for a depeg that has grown; BACK;
# or LET_GO, for a price that is taken for a peg no longer.
PEG_EVENT = record(
    at="i8",
    change="i8",
    critical="?",
    probability="f8",  # Of such a distance in a bar while the peg holds.
    level="f8",
    wobble="f8",
    left="i8",
    furthest="f8",
)


@formula
def _distance(state: Record, price: float) -> float:
    return float(abs(price / state.level - 1))


@formula
def _start_over(state: Record, level: float) -> None:
    state.level, state.wobble = level, 0.0
    state.held = state.moves = state.outside = 0
    state.pegged = state.off = False


@formula
def _learn_level(state: Record, close: float, interval: int) -> None:
    state.held += interval
    state.moves += 0 < abs(close / state.close - 1) < WARNING_DISTANCE
    rate = min(interval / min(state.held, _MEMORY), 1.0)
    distance = _distance(state, close)
    state.level += rate * (close - state.level)
    state.wobble += rate * (distance - state.wobble)
    # A calm weekend makes no peg of a coin that is known to move.
    needed = max(min(state.watched // 2, _MEMORY), _LEAST_HOLD)
    if not state.pegged and state.held >= needed and state.moves >= _LEAST_MOVES:
        allowed = min(_WOBBLE_AFTER_A_DAY * math.sqrt(state.held / _DAY), _LARGEST_WOBBLE)
        state.pegged = max(state.wobble, distance) <= allowed


@formula
def _mark_off(state: Record, bar: Record, is_liquid: bool) -> None:
    extreme = bar.low if bar.close < state.level else bar.high
    reached = extreme if is_liquid and 0 < extreme < LARGEST_VALUE else bar.close
    if _distance(state, reached) > _distance(state, state.furthest):
        state.furthest = reached
    if not state.off:
        state.off, state.told = True, 0.0


@formula
def _follow_depeg(state: Record, bar: Record, interval: int, limit: float) -> int:
    distance = _distance(state, bar.close)
    state.inside = state.inside + interval if distance < limit / 2 else 0
    if state.inside >= _BACK_AFTER:
        state.off = False
        return BACK
    if bar.time - state.left >= min(max(10 * state.held, _LEAST_PATIENCE), _MOST_PATIENCE):
        return LET_GO
    furthest, told = _distance(state, state.furthest), state.told
    step = min(told, CRITICAL_DISTANCE - told)
    if told >= CRITICAL_DISTANCE:
        step = min(told / 2, _GROWTH_STEP)
    if furthest < told + step:
        return 0
    state.told = furthest
    return OFF


@formula
def _step(state: Record, bar: Record, interval: int) -> int:
    traded = bar.volume != 0 or bar.close != state.close
    state.watched += interval
    state.traded += min(interval / min(state.watched, _DAY), 1.0) * (traded - state.traded)
    limit = WARNING_DISTANCE
    if state.pegged:
        limit = min(max(limit, _WARNING_WOBBLES * state.wobble), CRITICAL_DISTANCE)
    distance = _distance(state, bar.close)

    if distance < limit:
        state.outside = 0
    elif traded:
        if state.outside == 0 and not state.off:
            state.left, state.furthest = bar.time, bar.close
        state.outside += interval
    is_liquid = state.traded >= 0.5
    confirmed = state.outside >= _CONFIRMED_AFTER or (is_liquid and distance >= CRITICAL_DISTANCE)

    if confirmed and not state.pegged:
        _start_over(state, bar.close)
    elif confirmed or state.off:
        _mark_off(state, bar, is_liquid)
    if state.off:
        return _follow_depeg(state, bar, interval, limit)
    # A peg's level is learned close to it only, or it would follow a slow slide down.
    if _distance(state, bar.close) < (limit / 2 if state.pegged else limit):
        _learn_level(state, bar.close, interval)
    return 0


@formula
def _describe(state: Record, change: int, event: Record) -> None:
    distance = _distance(state, state.furthest)
    event.change, event.critical = change, distance >= CRITICAL_DISTANCE
    event.level, event.wobble = state.level, state.wobble
    event.left, event.furthest = state.left, state.furthest
    # The tail of a Student t(2) with that mean distance. It is a model, not a measured rate.
    ratio = state.wobble / distance
    event.probability = 1 - 1 / math.sqrt(1 + ratio * ratio)


@kernel
def run_peg(
    states: Records, rows: Ints, candles: Records, muted: NDArray[np.bool_], interval: int
) -> tuple[Records, NDArray[np.bool_]]:
    """Judge `candles[i]` with `states[rows[i]]`, in order. A fresh state is all zeros.

    Returns a `PEG_EVENT` for each bar in which a peg broke, got clearly worse, came back or was
    let go; and for each bar, whether it is off its peg. A depeg last reported in a `muted` bar,
    such as one of a warm-up, is reported again in the first that is not.

    A bar that starts before the end of the last one is skipped.
    """
    events, count = np.empty(len(rows), PEG_EVENT), 0
    off = np.zeros(len(rows), np.bool_)
    for i in range(len(rows)):
        state, bar = states[rows[i]], candles[i]
        if not 0 < bar.close < LARGEST_VALUE or (state.watched and bar.time < state.next_time):
            continue
        if state.watched == 0:
            state.level = state.close = bar.close
        if state.told_muted and not muted[i]:
            state.told, state.told_muted = 0.0, False
        change = _step(state, bar, interval)
        state.next_time, state.close = bar.time + interval, bar.close
        if change:
            events[count].at = i
            _describe(state, change, events[count])
            state.told_muted = muted[i]
            count += 1
        if change == LET_GO:
            _start_over(state, bar.close)
        off[i] = state.off
    return events[:count], off


def prime(states: Records, row: int, hourly: Records) -> None:
    """Teach `states[row]` from closed hourly candles, if they reach further back than it does.

    A fresh state then skips the bars that they cover. One that is following a depeg is left alone.
    """
    old = states[row].copy()
    if old["watched"]:
        hourly = hourly[hourly["time"] + _HOUR <= old["next_time"]]
    if len(hourly) * _HOUR > old["watched"] and not old["off"]:
        fresh, count = np.zeros(1, PEG), len(hourly)
        rows, muted = np.zeros(count, np.int64), np.ones(count, bool)
        run_peg(fresh, rows, np.ascontiguousarray(hourly), muted, _HOUR)
        if old["watched"]:
            fresh["next_time"], fresh["traded"] = old["next_time"], old["traded"]
        states[row] = fresh[0]
