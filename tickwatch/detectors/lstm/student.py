"""The tail of Student's t and its inverse, from one table, in tens of nanoseconds.

A tail's `weight` is one over the degrees of freedom: 0 is the Normal, and 1/2 the heaviest.
Its `depth` at x is −log P(|X| > x). Quantiles are smooth in both, so they interpolate well.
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
    # The series of log Γ((ν+1)/2) − log Γ(ν/2) − log(νπ)/2, within 0.001 at ν = 2.
    peak = -0.5 * math.log(2 * math.pi) - weight / 4 + weight**3 / 24 - weight**5 / 32
    if weight < 1e-9:
        return peak - distance**2 / 2
    return peak - (1 + weight) / (2 * weight) * math.log1p(weight * distance**2)
