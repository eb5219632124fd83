"""The errors' size: steady or clustered, and fixed or in proportion to the forecast."""

import math

import numpy as np

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.general.contest import charge, misfit, weigh

_MEMORIES = np.array([6.0, 40.0, 500.0])
# Each rival mixes the averages with those memories.
_MIXES = np.array([[0.0, 0.1, 0.9], [0.1, 0.45, 0.45], [0.45, 0.4, 0.15]])
_AVERAGES, _STYLES = len(_MEMORIES), len(_MIXES)
_LARGEST_LESSON = 8.0  # In the rival's slowest averages or its fastest, whichever is larger.

SCALE = record(
    seen="i8",
    averages=("f8", (2, _AVERAGES)),  # Of the errors, and of the errors over the forecast.
    losses=("f8", 2 * _STYLES),
    weights=("f8", 2 * _STYLES),
)


@formula
def _rival_scale(scale: Record, rival: int, magnitude: float, floor: float) -> float:
    relative, size = rival // _STYLES, 0.0
    for k in range(_AVERAGES):
        size += _MIXES[rival % _STYLES, k] * scale.averages[relative, k]
    return max(size * magnitude if relative else size, floor)


@formula
def scale_at(scale: Record, magnitude: float, floor: float) -> float:
    """The mean absolute error of a forecast of this `magnitude`, and at least `floor`."""
    size = 0.0
    for rival in range(2 * _STYLES):
        size += scale.weights[rival] * _rival_scale(scale, rival, magnitude, floor)
    return max(size, floor)


@formula
def learn_scale(scale: Record, error: float, magnitude: float, floor: float) -> None:
    """A `magnitude` of 0 says that errors cannot be in proportion to it."""
    scale.seen += 1
    for rival in range(2 * _STYLES):
        size = _rival_scale(scale, rival, magnitude, floor)
        if scale.seen > 3:
            scale.losses[rival] = charge(scale.losses[rival], misfit(error / size) + math.log(size))
        if rival >= _STYLES and magnitude == 0:
            scale.losses[rival] = math.inf
        elif scale.losses[rival] == math.inf:
            scale.losses[rival] = 1e3
    weigh(scale.losses, scale.weights)

    for relative in range(2 if magnitude > 0 else 1):
        averages, unit = scale.averages[relative], magnitude if relative else 1.0
        size = abs(error) / unit
        if scale.seen > 10:
            size = min(size, _LARGEST_LESSON * max(averages[0], averages[-1], floor / unit))
        for k in range(_AVERAGES):
            averages[k] += (size - averages[k]) / min(scale.seen, _MEMORIES[k])
