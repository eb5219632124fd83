"""The distribution of standardised errors, learned from them.

It is a CDF on fixed knots that starts as a Student t with four degrees of freedom and forgets
slowly, so bands fit skewed and heavy-tailed series alike. Errors are in units of their mean
absolute size. The knots are even in z / (2 + |z|): dense at the centre, sparse in the tails.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.student import t4_cdf

KNOTS = 64
REACH = 0.84  # The outer knots, squashed: errors of ±10.5. Beyond them the tails are powers.
SPACING = 2 * REACH / (KNOTS - 1)
PRIOR_WEIGHT = 200
MEMORY = 20_000
BLOCK = 64  # Errors are counted as they come, and move the CDF this many at a time.

SHAPE = record(seen="i8", cdf=("f8", KNOTS), counted="u1", counts=("u1", KNOTS + 1))

_SQUASHED = np.linspace(-REACH, REACH, KNOTS)
_ERRORS = 2 * _SQUASHED / (1 - np.abs(_SQUASHED))
_PRIOR = t4_cdf(_ERRORS)
# A trace of the prior stays for good, so that no range of values becomes impossible.
_TRACE = 0.002


@formula
def _squash(error: float) -> float:
    return error / (2 + abs(error))


@formula
def start_shape(shape: Record) -> None:
    for k in range(KNOTS):
        shape.cdf[k] = _PRIOR[k]


@formula
def shape_cdf(shape: Record, error: float) -> float:
    cdf, squashed = shape.cdf, _squash(error)
    if not abs(squashed) < REACH:
        beyond = (2 / (2 + abs(error)) / (1 - REACH)) ** 4
        return float(cdf[0] * beyond if error < 0 else 1 - (1 - cdf[KNOTS - 1]) * beyond)
    position = (squashed + REACH) * (1 / SPACING)
    k = min(int(position), KNOTS - 2)
    return float(cdf[k] + (position - k) * (cdf[k + 1] - cdf[k]))


@formula
def quantile_near(shape: Record, level: float, k: int) -> tuple[float, int]:
    """A quantile and the knot below it, found by walking from knot `k`."""
    cdf = shape.cdf
    if not cdf[k] < level <= cdf[k + 1]:
        if level <= cdf[0]:
            return 2 - 2 / ((1 - REACH) * math.sqrt(math.sqrt(level / cdf[0]))), 0
        if level > cdf[KNOTS - 1]:
            beyond = (1 - level) / (1 - cdf[KNOTS - 1])
            return 2 / ((1 - REACH) * math.sqrt(math.sqrt(beyond))) - 2, KNOTS - 2
        while level <= cdf[k]:
            k -= 1
        while level > cdf[k + 1]:
            k += 1
    mass = cdf[k + 1] - cdf[k]
    squashed_mass = _SQUASHED[k] * mass + (level - cdf[k]) * SPACING
    return 2 * squashed_mass / (mass - abs(squashed_mass)), k


@formula
def shape_quantile(shape: Record, level: float) -> float:
    return quantile_near(shape, level, KNOTS // 2)[0]


@formula
def _learn_block(shape: Record, symmetric: bool) -> None:
    rate = BLOCK / min(shape.seen + PRIOR_WEIGHT, MEMORY)
    cdf, counts, below = shape.cdf, shape.counts, 0
    for k in range(KNOTS):
        below += counts[k] + counts[KNOTS - k if symmetric else k]
        target = below * ((1 - _TRACE) / (2 * BLOCK)) + _TRACE * _PRIOR[k]
        cdf[k] += rate * (target - cdf[k])
    for k in range(KNOTS + 1):
        counts[k] = 0
    shape.counted = 0


@formula
def learn_shape(shape: Record, error: float, symmetric: bool) -> None:
    position = (_squash(min(error, 1e9)) + REACH) * (1 / SPACING) + 1
    shape.counts[int(min(max(0.0, position), KNOTS))] += 1
    shape.seen += 1
    shape.counted += 1
    if shape.counted == BLOCK:
        _learn_block(shape, symmetric)
