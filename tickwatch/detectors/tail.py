"""The upper tail of a stream of scores: a tracked threshold, and a generalised Pareto beyond it.

The fit is recursive maximum likelihood: each excess moves the parameters by one step of Fisher
scoring. That takes five numbers and constant time, and unlike a fit by moments it holds for
shapes above one half. Alarms stay in the fit; without them the tail gets ever lighter.
"""

import math

from tickwatch.detectors._kernel import Record, formula, record

TAIL = record(
    threshold="f8",
    share="f8",  # Of observations that exceed the threshold. Ties can hold it under its target.
    scale="f8",
    shape="f8",
    excesses="i8",
)

# A young tail's shape leans on the prior as on this many excesses.
PRIOR_SHAPE = 0.05
PRIOR_WEIGHT = 60
# Below -0.5 the likelihood is irregular.
LOWEST_SHAPE, HIGHEST_SHAPE = -0.4, 3.0
# A negative shape ends at a point, which no fit knows exactly. From this share of the way short
# of it, the tail goes on as an exponential, so that no score has probability 0.
END_MARGIN = 0.15
SMALLEST_PROBABILITY = 1e-300


@formula
def start_tail(tail: Record, threshold: float, scale: float, share: float) -> None:
    tail.threshold = threshold
    tail.scale = scale
    tail.share = share
    tail.shape = PRIOR_SHAPE


@formula
def _hazard(size: float, shape: float) -> float:
    """Minus the log of the survival function, at an excess of `size` scales."""
    if abs(shape) < 1e-9:
        return size
    if 1 + shape * size >= END_MARGIN:
        return math.log1p(shape * size) / shape
    edge = (END_MARGIN - 1) / shape
    return math.log(END_MARGIN) / shape + (size - edge) / END_MARGIN


@formula
def tail_probability(tail: Record, score: float) -> float:
    """The chance, per observation, of a score this far above the threshold."""
    share: float = tail.share
    if tail.scale == 0:
        return share
    hazard = _hazard((score - tail.threshold) / tail.scale, tail.shape)
    return max(share * math.exp(-hazard), SMALLEST_PROBABILITY)


@formula
def fit_excess(tail: Record, excess: float, memory: float) -> None:
    """One step of Fisher scoring, in the orthogonal parameters shape and scale × (1 + shape)."""
    tail.excesses += 1
    if tail.scale == 0:
        tail.scale = excess
        return
    weight = min(tail.excesses + 3.0, memory)
    shape = tail.shape if abs(tail.shape) > 1e-4 else 1e-4

    # An excess counts as no rarer than a sample of this size could show, or one wild value
    # would wreck the fit.
    largest = math.expm1(shape * math.log(10 * (weight + PRIOR_WEIGHT))) / shape
    if shape < 0:
        largest = min(largest, (END_MARGIN - 1) / shape)
    size = min(excess / tail.scale, largest)

    stretch = 1 + shape * size
    by_scale = (size - 1) / stretch
    by_shape = math.log(stretch) / shape**2 - (1 + 1 / shape) * size / stretch
    shape_step = (1 + shape) * ((1 + shape) * by_shape - by_scale) / (weight + PRIOR_WEIGHT)
    scale_step = min((1 + 2 * shape) * by_scale / weight, 1.0)

    tail.shape = min(max(shape + shape_step, LOWEST_SHAPE), HIGHEST_SHAPE)
    tail.scale *= math.exp(scale_step) * (1 + shape) / (1 + tail.shape)


@formula
def learn_tail(tail: Record, score: float, share: float, rate: float, memory: float) -> None:
    """Move the threshold toward the level that `share` of scores exceed, and fit any excess.

    The step is Newton's, since the density at the threshold is share / scale. It never crosses
    the score, so the threshold comes to rest on a tied value instead of hovering around it.
    """
    excess = score - tail.threshold
    rise = rate * tail.scale * (1 - share) / share
    if excess > 0:
        tail.share += rate * (1 - tail.share)
        if excess > rate * tail.scale * 2:
            fit_excess(tail, excess, memory)
        tail.threshold = min(tail.threshold + rise, score)
    else:
        tail.share -= rate * tail.share
        tail.threshold = max(tail.threshold - rate * tail.scale, score)
