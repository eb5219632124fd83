"""Stuck prices: one that moves in most bars, and now does not move at all.

A thin pair or a peg rests in many of its bars, and is never called stuck.
See docs/pumps-and-pegs.md.
"""

import numpy as np
from numpy.typing import NDArray

from tickwatch.detectors._detector import LARGEST_VALUE
from tickwatch.detectors._kernel import Ints, Record, Records, formula, kernel, record

_WARM_UP, _MEMORY = 200, 1440  # In bars, as are all lengths here.
_MOST_RESTING = 1 / 3
_SHORTEST_RUN = 10
_RAREST = 1e-12
# Rests come in clusters, at night and at weekends, so a run must also dwarf the recent ones.
_TIMES_LONGEST = 4.0
_FADING = 1 - 1 / (14 * _MEMORY)

FROZE, MOVED = 1, 2

STUCK = record(
    seen="i8",
    last_time="i8",
    close="f8",
    resting="f8",  # The share of bars that closed unchanged.
    longest="f8",  # Of the recent runs that were no alarm.
    run="i8",  # Bars in a row with no price but the last close.
    since="i8",
    stuck="?",
)

# `at` is the bar's place in the input, `change` is FROZE or MOVED, `since` the run's first bar.
STUCK_EVENT = record(at="i8", change="i8", probability="f8", price="f8", since="i8", run="i8")


@formula
def _run_probability(state: Record) -> float:
    """Of so long a run, were rests independent."""
    return float(max(state.resting, 1 / _MEMORY) ** float(state.run))


@formula
def _has_frozen(state: Record) -> bool:
    is_liquid = state.seen >= _WARM_UP and state.resting <= _MOST_RESTING
    is_long = state.run >= max(_SHORTEST_RUN, _TIMES_LONGEST * state.longest)
    return bool(is_liquid and is_long and _run_probability(state) < _RAREST)


@formula
def _learn(state: Record, rested: bool) -> None:
    """Take in a bar that moved, with the run before it unless that was an alarm."""
    run = 0 if state.stuck else state.run
    state.seen += run + 1
    rate = min((run + 1) / min(state.seen, _MEMORY), 1.0)
    state.resting += rate * ((run + rested) / (run + 1) - state.resting)
    state.longest = max(state.longest * _FADING, run)
    state.run, state.stuck = 0, False


@kernel
def run_stuck(states: Records, rows: Ints, candles: Records) -> tuple[Records, NDArray[np.bool_]]:
    """Judge `candles[i]` with `states[rows[i]]`, in order. A fresh state is all zeros.

    Returns a `STUCK_EVENT` when a price is found frozen, and one when it moves again; and for each
    bar, whether it lies between the two.
    """
    events, count = np.empty(len(rows), STUCK_EVENT), 0
    stale = np.zeros(len(rows), np.bool_)
    for i in range(len(rows)):
        state, bar = states[rows[i]], candles[i]
        if not 0 < bar.close < LARGEST_VALUE or (state.seen and bar.time <= state.last_time):
            continue
        rested = bar.close == state.close
        frozen = rested and not bar.high > bar.low
        if frozen:
            state.since = state.since if state.run else bar.time
            state.run += 1
        if (_has_frozen(state) and not state.stuck) if frozen else state.stuck:
            event = events[count]
            event.at, event.change = i, FROZE if frozen else MOVED
            event.probability, event.price = _run_probability(state), state.close
            event.since, event.run = state.since, state.run
            state.stuck = True
            count += 1
        if not frozen:
            _learn(state, rested)
        state.last_time, state.close = bar.time, bar.close
        stale[i] = state.stuck
    return events[:count], stale
