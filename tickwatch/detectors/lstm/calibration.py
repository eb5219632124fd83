"""A running correction of one-step forecasts, from where a series' own values fell in them.

No likelihood has exactly the shape of the data, and no model has met every series. So each
series keeps the CDF of its PITs on a few knots, and its forecasts pass through that CDF.
"""

import numpy as np

from tickwatch.detectors._kernel import Record, formula, record

_LOWER = np.array([0.0, 0.01, 0.04, 0.1, 0.18, 0.27, 0.36, 0.45])
_KNOTS = np.concatenate((_LOWER, 1 - _LOWER[::-1]))
_COUNT = len(_KNOTS)
_PRIOR_WEIGHT = 500
_MEMORY = 8000
# A trace of the uncorrected forecast stays for good, so that no value becomes impossible.
_TRACE = 0.02

# `excess` is the share of PITs below each knot, less the knot: all zeros corrects nothing.
CALIBRATION = record(seen="i8", excess=("f4", _COUNT))


@formula
def corrected(calibration: Record, pit: float) -> float:
    k = 0
    for knot in range(1, _COUNT - 1):
        k += _KNOTS[knot] < pit
    low, high = _KNOTS[k] + calibration.excess[k], _KNOTS[k + 1] + calibration.excess[k + 1]
    return float(low + (high - low) * (pit - _KNOTS[k]) / (_KNOTS[k + 1] - _KNOTS[k]))


@formula
def uncorrected(calibration: Record, level: float) -> float:
    """The inverse of `corrected`: the level to ask of the network."""
    k = 0
    for knot in range(1, _COUNT - 1):
        k += _KNOTS[knot] + calibration.excess[knot] < level
    low, high = _KNOTS[k] + calibration.excess[k], _KNOTS[k + 1] + calibration.excess[k + 1]
    return float(_KNOTS[k] + (_KNOTS[k + 1] - _KNOTS[k]) * (level - low) / (high - low))


@formula
def learn_pit(calibration: Record, pit: float) -> None:
    calibration.seen += 1
    rate = 1 / min(calibration.seen + _PRIOR_WEIGHT, _MEMORY)
    for k in range(1, _COUNT - 1):
        excess = (1 - _TRACE) * ((pit < _KNOTS[k]) - _KNOTS[k])
        calibration.excess[k] += rate * (excess - calibration.excess[k])
