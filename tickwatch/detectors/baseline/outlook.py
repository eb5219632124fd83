"""One step's distribution: the resting value with some chance, or else centre + scale × shape."""

import math
from typing import NamedTuple

from tickwatch.detectors._kernel import Record, formula
from tickwatch.detectors.baseline.settings import BaselineSettings
from tickwatch.detectors.forecast import LEVELS, MEDIAN
from tickwatch.detectors.shape import quantile_near, shape_cdf, shape_quantile

# Keeps exp() finite, whatever level is asked for.
_LARGEST_LOG = 700.0


class Outlook(NamedTuple):
    centre: float  # On the model's scale, as is `scale`.
    scale: float
    rest_chance: float
    rest_value: float  # In the value's units.
    below_rest: float  # The chance that a value other than the resting one is below it.


@formula
def _moving_level(outlook: Outlook, level: float) -> float:
    """The same level among the values that do not rest, or NaN where the quantile rests."""
    moving = 1 - outlook.rest_chance
    below = moving * outlook.below_rest
    if below <= level <= below + outlook.rest_chance:
        return math.nan
    if level > below:
        level -= outlook.rest_chance
    return min(level * (1 / moving), 1 - 1e-15)


@formula
def _value_at(outlook: Outlook, error: float, logarithmic: bool) -> float:
    value = outlook.centre + outlook.scale * error
    return math.exp(min(value, _LARGEST_LOG)) if logarithmic else value


@formula
def outlook_quantile(outlook: Outlook, shape: Record, level: float, logarithmic: bool) -> float:
    level = _moving_level(outlook, level)
    if math.isnan(level):
        return outlook.rest_value
    return _value_at(outlook, shape_quantile(shape, level), logarithmic)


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
def write_quantiles(outlook: Outlook, state: Record, s: BaselineSettings, out: Record) -> None:
    """`outlook_quantile` at LEVELS, faster: each search starts where the last one ended."""
    quantiles, rest = out.quantiles, outlook.rest_value
    if s.symmetric and s.logarithmic:
        moving = 1 - outlook.rest_chance
        quantiles[MEDIAN] = rest
        for k in range(MEDIAN):
            error = 0.0
            if LEVELS[k] < moving / 2:
                level = LEVELS[k] * (1 / moving)
                error, state.knots[k] = quantile_near(state.shape, level, state.knots[k])
            down, up = _exp_both_ways(outlook.scale * error)
            quantiles[k], quantiles[2 * MEDIAN - k] = rest * down, rest * up
        return
    for k in range(len(LEVELS)):
        quantiles[k] = level = _moving_level(outlook, LEVELS[k])
        if not math.isnan(level):
            quantiles[k], state.knots[k] = quantile_near(state.shape, level, state.knots[k])
    for k in range(len(LEVELS)):
        error = quantiles[k]
        quantiles[k] = rest if math.isnan(error) else _value_at(outlook, error, s.logarithmic)


@formula
def outlook_cdf(outlook: Outlook, shape: Record, value: float, logarithmic: bool) -> float:
    rested = outlook.rest_chance if value >= outlook.rest_value else 0.0
    if logarithmic and value <= 0:
        return rested
    error = ((math.log(value) if logarithmic else value) - outlook.centre) / outlook.scale
    return rested + (1 - outlook.rest_chance) * shape_cdf(shape, error)
