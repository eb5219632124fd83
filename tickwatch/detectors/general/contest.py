"""Weighs rival forecasts by how likely each made the recent values."""

import math

from tickwatch.detectors._kernel import Floats, formula

# Errors are not independent, so their full likelihood would be too sure of the winner.
_TEMPER = 0.4
_FORGETTING = 1 - 1 / 300
# No rival falls further behind than this, so each can come back when the series changes.
FURTHEST_BEHIND = 14.0


@formula
def misfit(size: float) -> float:
    """Minus the log density of a Student t(4), whose mean absolute value is 1."""
    return 2.5 * math.log(1 + size * size / 4)


@formula
def charge(loss: float, latest: float) -> float:
    return _FORGETTING * loss + _TEMPER * latest


@formula
def weigh(losses: Floats, weights: Floats) -> None:
    """Turn losses into weights that sum to 1. An infinite loss sits out."""
    best, total = math.inf, 0.0
    for loss in losses:
        best = min(best, loss)
    for k in range(len(losses)):
        if losses[k] < math.inf:
            losses[k] = min(losses[k] - best, FURTHEST_BEHIND)
        # Without weight at the back, a rival that is far off cannot drag the average.
        weights[k] = math.exp(-losses[k]) if losses[k] < FURTHEST_BEHIND / 2 else 0.0
        total += weights[k]
    for k in range(len(losses)):
        weights[k] /= total
