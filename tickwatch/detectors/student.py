"""Student's t, for every forecaster and detector.

For any degrees of freedom from 2 up, the tail and its inverse come from one table, in tens of
nanoseconds. There a `weight` is one over the degrees of freedom, so that 0 is the Normal, and the
`depth` at x is −log P(|X| > x). Quantiles are smooth in both, so they interpolate well.

The t(4) has closed forms, and a mean absolute value of 1. That makes it the first guess for an
error divided by the errors' mean absolute size.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, formula

HEAVIEST = 0.5
_WEIGHTS = 64
_PER_DEPTH = 32
_DEPTHS = 1024


def _tabulate() -> Floats:
    """Integrate each density from far out inwards, on a grid that is even in asinh(x)."""
    edges = np.sinh(28 * np.linspace(0, 1, 6001) ** 2)
    squares, widths = ((edges[1:] + edges[:-1]) / 2) ** 2, np.diff(edges)
    table = np.empty((_WEIGHTS + 1, _DEPTHS + 1))
    for row, weight in enumerate(np.linspace(1e-9, HEAVIEST, _WEIGHTS + 1)):
        log_density = -(1 + weight) / (2 * weight) * np.log1p(weight * squares)
        beyond = np.cumsum((np.exp(np.maximum(log_density, -200)) * widths)[::-1])[::-1]
        depths = np.log(beyond[0] / beyond)
        table[row] = np.interp(np.arange(_DEPTHS + 1) / _PER_DEPTH, depths, edges[:-1])
    return table


_QUANTILES = _tabulate()


@formula
def _knot(weight: float, column: int) -> float:
    position = weight * (_WEIGHTS / HEAVIEST)
    row = max(min(int(position), _WEIGHTS - 1), 0)
    light, heavy = _QUANTILES[row, column], _QUANTILES[row + 1, column]
    return float(light + (position - row) * (heavy - light))


@formula
def student_distance(weight: float, depth: float) -> float:
    """The x at which the tail has this depth."""
    position = depth * _PER_DEPTH
    column = max(min(int(position), _DEPTHS - 1), 0)
    near = _knot(weight, column)
    return near + (position - column) * (_knot(weight, column + 1) - near)


@formula
def student_depth(weight: float, distance: float) -> float:
    """The exact inverse of `student_distance`."""
    column, stride = 0, _DEPTHS // 2
    while stride:
        column += stride * (_knot(weight, column + stride) <= distance)
        stride //= 2
    near = _knot(weight, column)
    return (column + (distance - near) / (_knot(weight, column + 1) - near)) / _PER_DEPTH


@formula
def student_log_density(weight: float, distance: float) -> float:
    """The log of the density at x = `distance`."""
    # The series of log Γ((ν+1)/2) − log Γ(ν/2) − log(νπ)/2, within 0.001 at ν = 2.
    peak = -0.5 * math.log(2 * math.pi) - weight / 4 + weight**3 / 24 - weight**5 / 32
    if weight < 1e-9:
        return peak - distance**2 / 2
    return peak - student_surprisal(1 / weight, distance)


@formula
def student_surprisal(freedom: float, x: float) -> float:
    """Minus the log density at x, counted from the peak, for these degrees of freedom."""
    return (freedom + 1) / 2 * math.log1p(x * x / freedom)


def student_quantile(freedom: float, level: float) -> float:
    """A quantile, for plain Python: it compiles nothing. Kernels use `student_distance`."""
    depth = -math.log(2 * min(level, 1 - level))
    by_weight = [np.interp(depth * _PER_DEPTH, np.arange(_DEPTHS + 1), row) for row in _QUANTILES]
    distance = np.interp(1 / freedom, np.linspace(0, HEAVIEST, _WEIGHTS + 1), by_weight)
    return math.copysign(distance, level - 0.5)


def t4_cdf(x: Floats) -> Floats:
    """The exact CDF of the t(4), for arrays in plain Python."""
    sine: Floats = x / np.sqrt(4 + x**2)
    return 0.5 + 0.75 * sine * (1 - sine**2 / 3)


@formula
def t4_depth(x: float) -> float:
    """The exact −log P(|X| > |x|) of the t(4), however far out x is."""
    root = math.sqrt(4 + x * x)
    rest = 4 / (root * (root + abs(x)))
    return -math.log(rest * rest * (3 - rest) / 2)
