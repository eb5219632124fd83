"""From a forecast's error to the chance of one as large.

The error is adjusted for an hour's count of blocks, standardised to a distance, and looked up in
an extreme-value tail, which a young series shares with others. Where errors keep changing or are
bounded, that tail is off by a steady factor, which rate calibration learns.
"""

import math

from tickwatch.detectors._kernel import Record, formula, record, routine
from tickwatch.detectors.shape import SHAPE, learn_shape, shape_quantile, start_shape
from tickwatch.detectors.student import t4_depth
from tickwatch.detectors.tail import TAIL, learn_tail, start_tail, tail_probability

# Errors change their shape within weeks, so it forgets sooner than it does for prices.
_SHAPE_MEMORY = 2000
_REACH_LEVEL = 0.02
_STUDENT_REACH = 3.0  # The t(4)'s quantile at that level.
_LEAST_REACH = 0.5

_FIT_MEMORY = 500
_BLOCKS_MEMORY = 100
# The fit starts from transactions in proportion to blocks, as if from one hour 30% off.
_PRIOR_WEIGHT = 0.1

BLOCK_FIT = record(
    seen="i8",
    usual_blocks="f8",
    # Sums for the regression of log(value / forecast) on log(blocks / usual blocks).
    squares="f8",
    products="f8",
    size="f8",  # Of the errors that are left, in the forecast's scales.
    shape=SHAPE,
)

_SHARE = 0.05
_LOWEST_THRESHOLD, _LOWEST_SHARE = 1.5, 0.002
_MEMORY = 500.0  # In excesses.
_PRIOR_THRESHOLD, _PRIOR_SCALE, _PRIOR_SHAPE, _PRIOR_EXCESSES = 2.8, 0.8, 0.15, 4
# A series leans on the pool less and less, until it has this many distances.
_GROWN = 1000
# It gives the pool its first distances, until their excesses add up to an allowance: this many of
# the pool's scales, and twice what is expected.
_MOST_GIVEN, _ALLOWANCE = 200, 6.0
_EXTREME = math.log(1e-8)
_HALF_TRUSTED = 2000  # With this many distances from other series, the pool counts half.

RARITY = record(seen="i8", tail=TAIL, given="f8", extreme="?", forgotten="i8")

_WATCHED = 0.002
_UNTOUCHED = 0.05  # Larger probabilities stay as they are.
_GAIN = 0.16
_LARGEST_LOG = math.log(4)

CALIBRATION = record(log_factor="f8", run_left="i8")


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
def learn_error(shape: Record, size: float) -> None:
    learn_shape(shape, size, False)
    shape.seen = min(shape.seen, _SHAPE_MEMORY)


@routine
def adjust_for_blocks(
    fit: Record, blocks: float, value: float, centre: float, scale: float
) -> tuple[float, float]:
    """The error of a forecast that knows `blocks`, which must be above 0, and its distance."""
    if fit.seen == 0:
        start_shape(fit.shape)
        fit.usual_blocks, fit.size = blocks, 1.0
    log_ratio = math.log(blocks / fit.usual_blocks)
    elasticity = (fit.products + _PRIOR_WEIGHT) / (fit.squares + _PRIOR_WEIGHT)
    error = value - centre * math.exp(min(max(elasticity, 0.0), 1.0) * log_ratio)
    size = error / (scale * fit.size)
    distance = distance_of(fit.shape, size)

    learn_error(fit.shape, size)
    fit.seen += 1
    fit.usual_blocks += (blocks - fit.usual_blocks) / min(fit.seen, _BLOCKS_MEMORY)
    if value > 0 and centre > 0:
        response = min(max(math.log(value / centre), -3.0), 3.0)
        fit.squares += log_ratio * log_ratio - fit.squares / _FIT_MEMORY
        fit.products += log_ratio * response - fit.products / _FIT_MEMORY
    clipped = min(max(abs(error) / scale, 0.01), 8 * fit.size)
    fit.size += (clipped - fit.size) / min(fit.seen + 3, _BLOCKS_MEMORY)
    return error, distance


@formula
def restart_rarity(rarity: Record) -> None:
    """Forget the distances so far, and go back to the prior."""
    start_tail(rarity.tail, _PRIOR_THRESHOLD, _PRIOR_SCALE, _SHARE)
    rarity.tail.shape, rarity.tail.excesses = _PRIOR_SHAPE, _PRIOR_EXCESSES
    rarity.forgotten = rarity.seen


@formula
def _log_chance(rarity: Record, distance: float) -> float:
    tail = rarity.tail
    if rarity.seen == 0:
        restart_rarity(rarity)
    if distance > tail.threshold:
        return math.log(tail_probability(tail, distance))
    return math.log(tail.share) * t4_depth(distance) / t4_depth(tail.threshold)


@formula
def _learn_rarity(rarity: Record, distance: float) -> None:
    rarity.seen += 1
    rate = 1 / min(rarity.seen - rarity.forgotten + _PRIOR_EXCESSES / _SHARE, 5 * _MEMORY)
    tail = rarity.tail
    learn_tail(tail, distance, _SHARE, rate, _MEMORY)
    # Ties can leave a series with no surprises at all, which must not make every move rare.
    tail.threshold = max(tail.threshold, _LOWEST_THRESHOLD)
    tail.share = max(tail.share, _LOWEST_SHARE)


@formula
def _give(own: Record, pool: Record, distance: float) -> None:
    left = _ALLOWANCE + 2 * _SHARE * own.seen - own.given
    if own.seen < _MOST_GIVEN and left > 0:
        excess = max(distance - pool.tail.threshold, 0.0) / pool.tail.scale
        own.given += excess
        _learn_rarity(pool, min(distance, pool.tail.threshold + left * pool.tail.scale))


@routine
def judge_rarity(own: Record, pool: Record, distance: float) -> float:
    """The chance of a distance at least this high, judged before it is learned."""
    log_chance = _log_chance(own, distance)
    # A run of extremes is one event, such as a glitch and its end, and is learned once.
    repeats, own.extreme = own.extreme and log_chance < _EXTREME, log_chance < _EXTREME
    if own.seen < _GROWN:
        others = max(pool.seen - min(own.seen, _MOST_GIVEN), 0)
        weight = (1 - own.seen / _GROWN) * others / (others + _HALF_TRUSTED)
        log_chance += weight * (_log_chance(pool, distance) - log_chance)
        _give(own, pool, distance)
    if not repeats:
        _learn_rarity(own, distance)
    return math.exp(log_chance)


@formula
def calibrate(calibration: Record, probability: float, run_gap: int) -> float:
    """The corrected probability. Low ones at most `run_gap` points apart count as one."""
    if math.isnan(probability):
        return probability
    if probability < _UNTOUCHED:
        depth = min(math.log(probability / _UNTOUCHED) / math.log(_WATCHED / _UNTOUCHED), 1.0)
        probability *= math.exp(depth * calibration.log_factor)
    low = probability < _WATCHED
    change = _GAIN * ((low and calibration.run_left == 0) - _WATCHED)
    calibration.log_factor = min(max(calibration.log_factor + change, -_LARGEST_LOG), _LARGEST_LOG)
    calibration.run_left = run_gap if low else max(calibration.run_left - 1, 0)
    return probability
