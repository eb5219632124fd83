"""Rate calibration: corrects a detector's probabilities by how often its small ones have come.

If probabilities p keep their promise, a share `level` of them is below `level`, and for those
log(level / p) is a unit exponential. Two numbers measure the departure: the `ratio` of the true
share to `level`, and the `slope`, which is the mean of that logarithm. Below the level,

    corrected = ratio × level × (p / level) ^ (1 / slope)

and above it a power of p joins that to 1. At any one time, the order of probabilities is kept.
"""

import math
from typing import NamedTuple

from tickwatch.detectors._kernel import Record, formula, record

# The ratio and the slope are kept as departures from their priors, so a fresh state is all zeros.
RATE = record(
    seen="i8",
    events="i8",
    extra_ratio="f8",
    extra_slope="f8",
    peak="f8",  # The open event's greatest log(level / p).
    quiet="i8",  # Observations since one was below the level.
)

# A series that was flat for months must not come back with a hair trigger.
_LEAST_RATIO, _LEAST_SLOPE = 0.6, 0.7
# In slopes. A crash counts as no rarer than this, or one would dull the next.
_PEAK_CLIP = 5.0


class Prior(NamedTuple):
    """A first estimate. Its weight, and the memory of the later estimate, are counts of events."""

    value: float
    weight: float
    memory: float


class RateSettings(NamedTuple):
    level: float
    ratio: Prior
    slope: Prior
    gap: int = 0  # Probabilities below the level that are at most this far apart are one event.


@formula
def rate_step(state: Record, probability: float, settings: RateSettings) -> float:
    """The corrected probability, worked out before this one is learned. NaN passes through."""
    if math.isnan(probability):
        return probability
    level = settings.level
    ratio = max(settings.ratio.value + state.extra_ratio, _LEAST_RATIO)
    slope = max(settings.slope.value + state.extra_slope, _LEAST_SLOPE)
    corrected = probability
    state.quiet += 1
    if probability < level:
        depth = math.log(level / max(probability, 1e-300))
        corrected = max(ratio * level * math.exp(-depth / slope), 1e-300)
        state.peak, state.quiet = max(state.peak, depth), 0
    elif ratio != 1 and probability < 1:
        corrected = probability ** (1 + math.log(ratio) / math.log(level))

    ended = state.peak > 0 and state.quiet >= settings.gap
    if ended:
        state.events += 1
        extra = min(state.peak, _PEAK_CLIP * slope) - settings.slope.value
        weight = min(state.events + settings.slope.weight, settings.slope.memory)
        state.extra_slope += (extra - state.extra_slope) / weight
        state.peak = 0.0
    state.seen += 1
    weight = min(state.seen * level + settings.ratio.weight, settings.ratio.memory)
    state.extra_ratio += (ended - level * (settings.ratio.value + state.extra_ratio)) / weight
    return min(corrected, 1.0)
