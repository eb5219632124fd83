"""Sums, ranks and medians over one bar's coins, whose results do not depend on their order."""

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, formula

_GRID = 2.0**30
_SHORT = 48


@formula
def exact(term: float) -> float:
    """Round a term to a grid on which float64 adds without error, up to sums of 2**23.

    A sum is then the same in any order, and a coin's term can be taken out again without trace.
    """
    return float(np.rint(term * _GRID)) / _GRID


@formula
def rank_normalise(values: Floats, ranks: Floats) -> None:
    """Write each value's rank, scaled into (-1, 1). Ties share their mean rank."""
    count = len(values)
    if count <= _SHORT:
        # Comparing all pairs has no branches, and beats sorting on a short list.
        for i in range(count):
            balance = 0
            for j in range(count):
                balance += int(values[j] < values[i]) - int(values[j] > values[i])
            ranks[i] = balance / count
        return
    order: Ints = np.argsort(values, kind="mergesort")
    start = 0
    for end in range(1, count + 1):
        if end == count or values[order[end]] != values[order[start]]:
            for tied in range(start, end):
                ranks[order[tied]] = (start + end - count) / count
            start = end


@formula
def median_without(ordered: Floats, own: float) -> float:
    """The median of sorted values once `own` is taken out. If `own` is NaN, nothing is."""
    count = len(ordered) - (own == own)
    lower, upper = (count - 1) // 2, count // 2
    lower += ordered[lower] >= own
    upper += ordered[upper] >= own
    return float(ordered[lower] + ordered[upper]) / 2
