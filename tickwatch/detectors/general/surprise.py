"""How surprising a standardised error is, given the shape of the errors before it."""

import math

from tickwatch.detectors._kernel import Record, formula
from tickwatch.detectors.shape import learn_shape, shape_quantile

# Errors change their shape within weeks, so it forgets sooner than it does for prices.
_SHAPE_MEMORY = 2000
_REACH_LEVEL = 0.02
_STUDENT_REACH = 3.0  # The t(4)'s quantile at that level.
_LEAST_REACH = 0.5


@formula
def distance_of(shape: Record, size: float) -> float:
    """How far an error is from the median, as a Student t(4) would be.

    Each side is stretched to the errors' own reach, so that a drop can stand out in a series
    whose ordinary noise is all upward.
    """
    median = shape_quantile(shape, 0.5)
    edge = shape_quantile(shape, 1 - _REACH_LEVEL if size > median else _REACH_LEVEL)
    return _STUDENT_REACH * (size - median) / max(abs(edge - median), _LEAST_REACH)


@formula
def surprisal_of(distance: float) -> float:
    """Minus the log of the t(4)'s chance of being further out, on either side."""
    root = math.sqrt(4 + distance * distance)
    rest = 4 / (root * (root + abs(distance)))
    return -math.log(rest * rest * (3 - rest) / 2)


@formula
def learn_error(shape: Record, size: float) -> None:
    learn_shape(shape, size, False)
    shape.seen = min(shape.seen, _SHAPE_MEMORY)
