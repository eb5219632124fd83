"""How much of an hour's transactions comes down to the number of blocks found in it."""

import math

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.general.surprise import distance_of, learn_error
from tickwatch.detectors.shape import SHAPE, start_shape

_MEMORY = 500
_BLOCKS_MEMORY = 100
# The fit starts from transactions in proportion to blocks, as if from one hour 30% off.
_PRIOR_WEIGHT = 0.1

LUCK = record(
    seen="i8",
    usual_blocks="f8",
    # Sums for the regression of log(value / forecast) on log(blocks / usual blocks).
    squares="f8",
    products="f8",
    size="f8",  # Of the errors that are left, in the forecast's scales.
    shape=SHAPE,
)


@formula
def allow_for_blocks(
    luck: Record, blocks: float, value: float, centre: float, scale: float
) -> tuple[float, float]:
    """The error of a forecast that knows `blocks`, which must be above 0, and its distance."""
    if luck.seen == 0:
        start_shape(luck.shape)
        luck.usual_blocks, luck.size = blocks, 1.0
    log_ratio = math.log(blocks / luck.usual_blocks)
    elasticity = (luck.products + _PRIOR_WEIGHT) / (luck.squares + _PRIOR_WEIGHT)
    error = value - centre * math.exp(min(max(elasticity, 0.0), 1.0) * log_ratio)
    size = error / (scale * luck.size)
    distance = distance_of(luck.shape, size)

    learn_error(luck.shape, size)
    luck.seen += 1
    luck.usual_blocks += (blocks - luck.usual_blocks) / min(luck.seen, _BLOCKS_MEMORY)
    if value > 0 and centre > 0:
        response = min(max(math.log(value / centre), -3.0), 3.0)
        luck.squares += log_ratio * log_ratio - luck.squares / _MEMORY
        luck.products += log_ratio * response - luck.products / _MEMORY
    lesson = min(max(abs(error) / scale, 0.01), 8 * luck.size)
    luck.size += (lesson - luck.size) / min(luck.seen + 3, _BLOCKS_MEMORY)
    return error, distance
