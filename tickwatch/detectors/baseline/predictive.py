"""One step's predictive distribution: a point mass, and otherwise centre + scale × shape.

The point mass is the chance of a *rest*: a price that does not move, or a volume of zero.
"""

import math
from typing import NamedTuple

from tickwatch.detectors._kernel import Record, formula
from tickwatch.detectors.baseline.settings import BaselineSettings
from tickwatch.detectors.forecast import LEVELS, MEDIAN
from tickwatch.detectors.shape import quantile_near, shape_cdf, shape_quantile

# Keeps exp() finite, whatever level is asked for.
_LARGEST_LOG = 700.0


class Predictive(NamedTuple):
    centre: float  # On the model's scale, as is `scale`.
    scale: float
    rest_chance: float
    rest_value: float  # In the value's units.
    below_rest: float  # The chance that a value other than the resting one is below it.


@formula
def _moving_level(predictive: Predictive, level: float) -> float:
    """The same level among the values that do not rest, or NaN where the quantile rests."""
    moving = 1 - predictive.rest_chance
    below = moving * predictive.below_rest
    if below <= level <= below + predictive.rest_chance:
        return math.nan
    if level > below:
        level -= predictive.rest_chance
    return min(level * (1 / moving), 1 - 1e-15)


@formula
def _value_at(predictive: Predictive, error: float, logarithmic: bool) -> float:
    value = predictive.centre + predictive.scale * error
    return math.exp(min(value, _LARGEST_LOG)) if logarithmic else value


@formula
def predictive_quantile(
    predictive: Predictive, shape: Record, level: float, logarithmic: bool
) -> float:
    level = _moving_level(predictive, level)
    if math.isnan(level):
        return predictive.rest_value
    return _value_at(predictive, shape_quantile(shape, level), logarithmic)


@formula
def _exp_both_ways(x: float) -> tuple[float, float]:
    """exp(x) and exp(-x). Most moves of a price are small enough for a short series."""
    if abs(x) > 0.02:
        growth = math.exp(min(abs(x), _LARGEST_LOG / 2))
        return (growth, 1 / growth) if x > 0 else (1 / growth, growth)
    square = x * x
    even = 1 + square * (1 / 2 + square * (1 / 24))
    odd = x * (1 + square * (1 / 6 + square * (1 / 120)))
    return even + odd, even - odd


@formula
def write_quantiles(
    predictive: Predictive, state: Record, s: BaselineSettings, out: Record
) -> None:
    """`predictive_quantile` at LEVELS, faster: each search starts where the last one ended."""
    quantiles, rest = out.quantiles, predictive.rest_value
    if s.symmetric and s.logarithmic:
        moving = 1 - predictive.rest_chance
        quantiles[MEDIAN] = rest
        for k in range(MEDIAN):
            error = 0.0
            if LEVELS[k] < moving / 2:
                level = LEVELS[k] * (1 / moving)
                error, state.knots[k] = quantile_near(state.shape, level, state.knots[k])
            down, up = _exp_both_ways(predictive.scale * error)
            quantiles[k], quantiles[2 * MEDIAN - k] = rest * down, rest * up
        return
    for k in range(len(LEVELS)):
        quantiles[k] = level = _moving_level(predictive, LEVELS[k])
        if not math.isnan(level):
            quantiles[k], state.knots[k] = quantile_near(state.shape, level, state.knots[k])
    for k in range(len(LEVELS)):
        error = quantiles[k]
        quantiles[k] = rest if math.isnan(error) else _value_at(predictive, error, s.logarithmic)


@formula
def predictive_cdf(predictive: Predictive, shape: Record, value: float, logarithmic: bool) -> float:
    rested = predictive.rest_chance if value >= predictive.rest_value else 0.0
    if logarithmic and value <= 0:
        return rested
    error = ((math.log(value) if logarithmic else value) - predictive.centre) / predictive.scale
    return rested + (1 - predictive.rest_chance) * shape_cdf(shape, error)
