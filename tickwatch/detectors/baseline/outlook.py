"""One step's distribution: the resting value with some chance, or else centre + scale × shape."""

import math
from typing import NamedTuple

from tickwatch.detectors._kernel import Record, formula
from tickwatch.detectors.shape import shape_cdf, shape_quantile

# Keeps exp() finite, whatever level is asked for.
_LARGEST_LOG = 700.0


class Outlook(NamedTuple):
    centre: float  # On the model's scale, as is `scale`.
    scale: float
    rest_chance: float
    rest_value: float  # In the value's units.
    below_rest: float  # The chance that a value other than the resting one is below it.


@formula
def outlook_quantile(outlook: Outlook, shape: Record, level: float, logarithmic: bool) -> float:
    moving = 1 - outlook.rest_chance
    below = moving * outlook.below_rest
    if below <= level <= below + outlook.rest_chance:
        return outlook.rest_value
    if level > below:
        level -= outlook.rest_chance
    error = shape_quantile(shape, min(max(level / moving, 1e-15), 1 - 1e-15))
    value = outlook.centre + outlook.scale * error
    return math.exp(min(value, _LARGEST_LOG)) if logarithmic else value


@formula
def outlook_cdf(outlook: Outlook, shape: Record, value: float, logarithmic: bool) -> float:
    rested = outlook.rest_chance if value >= outlook.rest_value else 0.0
    if logarithmic and value <= 0:
        return rested
    error = ((math.log(value) if logarithmic else value) - outlook.centre) / outlook.scale
    return rested + (1 - outlook.rest_chance) * shape_cdf(shape, error)
