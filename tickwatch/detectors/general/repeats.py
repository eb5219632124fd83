"""Values that repeat: a series that is stuck, and how rare a move is in one that seldom moves."""

import math

from tickwatch.detectors._kernel import Record, formula, record

FROZE, MOVED = 1, 2

_FORGETTING = 1 - 1 / 5000
_FEWEST_MOVES = 20
_MOST_REPEATED = 0.9  # A series that repeats more often than this is never called stuck.
_SHORTEST_RUN, _TIMES_LONGEST, _RAREST_RUN = 6, 3.0, 1e-9
_SELDOM = 0.3
_PRIOR_STAY = 0.1
_RECURS_WITHIN = 10  # Of its own lengths, after the last freeze.

REPEATS = record(
    # Discounted counts, for a Markov chain: moves, first repeats and further repeats.
    moves="f8",
    starts="f8",
    stays="f8",
    longest="f8",  # Of the recent runs.
    run="i8",  # Repeats in a row.
    stuck="?",
    frozen_value="f8",  # Of the last freeze, and the step at which it ended.
    frozen_until="i8",
    # Discounted counts of the forecasts, and of those that were off by a tick or more.
    forecasts="f8",
    misses="f8",
    log_miss="f8",  # The mean log of their errors.
)

# `change` is FROZE, MOVED or 0. `run` counts the repeats, and `probability` is that of so many.
STUCK = record(change="i8", run="i8", probability="f8")


@formula
def _learn_run(repeats: Record, value: float, step: int) -> None:
    """A freeze is left out, so that the next one is found as soon, unless it looks like a habit."""
    run = repeats.run
    if repeats.stuck:
        recent = repeats.frozen_until > 0 and step - repeats.frozen_until < _RECURS_WITHIN * run
        run *= recent or value == repeats.frozen_value
        repeats.frozen_value, repeats.frozen_until = value, step
    kept = _FORGETTING ** (run + 1.0)
    repeats.moves = kept * repeats.moves + 1
    repeats.starts = kept * repeats.starts + (run > 0)
    repeats.stays = kept * repeats.stays + max(run - 1, 0)
    repeats.longest = max(kept * repeats.longest, run)
    repeats.run, repeats.stuck = 0, False


@formula
def follow_repeats(repeats: Record, value: float, last: float, step: int, out: Record) -> None:
    """Count a value that follows `last`. `out` says whether the series froze, or moved again."""
    repeats.run += value == last
    repeated = repeats.starts + repeats.stays
    stay = (repeats.stays + 2 * _PRIOR_STAY) / (repeated + 2)
    start = (repeats.starts + 1) / (repeats.moves + 2)
    out.run = repeats.run
    out.probability = start * stay ** (repeats.run - 1.0) if repeats.run else 1.0
    if value != last:
        out.change = MOVED if repeats.stuck else 0
        _learn_run(repeats, last, step)
    elif (
        not repeats.stuck
        and repeats.moves >= _FEWEST_MOVES
        and repeated < _MOST_REPEATED * (repeated + repeats.moves)
        and repeats.run >= max(_SHORTEST_RUN, _TIMES_LONGEST * repeats.longest)
        and out.probability < _RAREST_RUN
    ):
        repeats.stuck, out.change = True, FROZE


@formula
def least_probability(repeats: Record, error: float, tick: float) -> float:
    """A floor for an error's chance, where forecasts are mostly exact. Then the error is learned.

    A tail fitted to ties knows nothing of the few other values: a rare count's 1 is no anomaly.
    """
    rate = (repeats.misses + 1) / (repeats.forecasts + 2)
    usual = max(math.exp(repeats.log_miss), tick) if repeats.misses > 0 else tick
    repeats.forecasts = _FORGETTING * repeats.forecasts + 1
    repeats.misses *= _FORGETTING
    if not 0 < tick < 2 * error:
        return 0.0
    repeats.misses += 1
    repeats.log_miss += (math.log(error) - repeats.log_miss) / repeats.misses
    return float(min(rate, 0.1) ** max(error / usual, 1.0)) if rate < _SELDOM else 0.0


@formula
def first_move_probability(seen: int, last: float, value: float, whole: bool) -> float:
    """The chance of the first move after `seen` equal values, which have no scale to judge it by.

    Any move has the rule of succession's chance, and a large one less: beyond 1 for counts, or
    beyond 1% of the level.
    """
    move = abs(value - last)
    if last == 0:
        return max(1 / move if whole else 1.0, 1 / (seen + 2)) / (seen + 2)
    small = max(abs(last) / 100, 1.0 if whole else 0.0)
    return max(min(small / move, 1.0) ** 2 / (seen + 2), 1e-300)
