"""The one form in which every likelihood is served: a mixture of two-piece components.

A component has a scale on each side of its centre, and Student or Laplace tails. A network's
output is a row of `COMPONENT` records for each forecast.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Record, Records, formula, record
from tickwatch.detectors.student import student_depth, student_distance, student_log_density

# `tail` is one over the degrees of freedom, or LAPLACE.
COMPONENT = record(share="f4", centre="f4", left="f4", right="f4", tail="f4")
LAPLACE = -1.0

_NEGLIGIBLE = 1e-9
_LEVEL_TOLERANCE = 1e-7
_MOST_ITERATIONS = 60
_FARTHEST = 1e50


@formula
def _distance(part: Record, x: float) -> float:
    return float(
        min(abs(x - part.centre) / (part.left if x < part.centre else part.right), _FARTHEST)
    )


@formula
def _left_share(part: Record) -> float:
    return float(part.left / (np.float64(part.left) + part.right))


@formula
def _component_cdf(part: Record, x: float) -> float:
    distance, left = _distance(part, x), _left_share(part)
    beyond = math.exp(-(distance if part.tail < 0 else student_depth(part.tail, distance)))
    return left * beyond if x < part.centre else 1 - (1 - left) * beyond


@formula
def _component_quantile(part: Record, level: float) -> float:
    left = _left_share(part)
    depth = -math.log(level / left if level < left else (1 - level) / (1 - left))
    distance = depth if part.tail < 0 else student_distance(part.tail, depth)
    return float(part.centre + distance * (-part.left if level < left else part.right))


@formula
def mixture_cdf(parts: Records, x: float) -> float:
    below = total = 0.0
    for m in range(len(parts)):
        if parts[m].share > _NEGLIGIBLE:
            below += parts[m].share * _component_cdf(parts[m], x)
            total += parts[m].share
    return below / total


@formula
def _solve(parts: Records, level: float) -> float:
    """Regula falsi (Illinois), between the lowest and the highest component's quantile."""
    low, high = math.inf, -math.inf
    for m in range(len(parts)):
        x = _component_quantile(parts[m], level)
        low, high = min(low, x), max(high, x)
    under, over = mixture_cdf(parts, low) - level, mixture_cdf(parts, high) - level
    x, last_miss = low, 0.0
    for _ in range(_MOST_ITERATIONS):
        if not under < 0 < over:
            return low if under >= 0 else high
        x = (low * over - high * under) / (over - under)
        miss = mixture_cdf(parts, x) - level
        if abs(miss) < _LEVEL_TOLERANCE * min(level, 1 - level):
            break
        damping = 0.5 if miss * last_miss > 0 else 1.0
        if miss < 0:
            low, under, over = x, miss, over * damping
        else:
            high, over, under = x, miss, under * damping
        last_miss = miss
    return x


@formula
def mixture_quantile(parts: Records, level: float) -> float:
    return _component_quantile(parts[0], level) if len(parts) == 1 else _solve(parts, level)


@formula
def mixture_surprisal(parts: Records, x: float) -> float:
    """Minus the log density of `x`, measured in units of the mixture's own mean scale."""
    largest, total, width = -math.inf, 0.0, 0.0
    for m in range(len(parts)):
        part = parts[m]
        distance, scale = _distance(part, x), (part.left + part.right) / 2
        width += part.share * scale
        if part.tail < 0:
            log_density = -distance - math.log(2)
        else:
            log_density = student_log_density(part.tail, distance)
        if len(parts) == 1:
            return -log_density
        term = log_density + math.log(max(part.share, _NEGLIGIBLE) / scale)
        total = total * math.exp(min(largest - term, 0.0)) + math.exp(min(term - largest, 0.0))
        largest = max(largest, term)
    return -largest - math.log(total * width)
