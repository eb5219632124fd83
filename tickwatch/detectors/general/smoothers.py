"""Exponential smoothers, each with a level, a damped trend and a departure that fades."""

import math

import numpy as np

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.general.season import CYCLES

# One row per smoother. A gain is the share of each error that a part takes up.
_GAINS = np.array(
    [
        # The gains of level, trend and departure; the shares of the last two that last a step.
        [0.005, 0.0, 0.0, 0.0, 0.0],  # Noise around a steady mean.
        [0.05, 0.0, 0.0, 0.0, 0.0],  # Noise around a mean that wanders.
        [0.03, 0.0, -0.2, 0.0, 0.6],  # A queue: what one step misses, the next ones make up.
        [0.01, 0.0, 0.25, 0.0, 0.9],  # Noisy swells.
        [0.03, 0.0, 0.9, 0.0, 0.5],  # Short bursts.
        [0.03, 0.0, 0.9, 0.0, 0.9],  # Long bursts.
        [0.45, 0.0, 0.0, 0.0, 0.0],  # A noisy random walk.
        [1.0, 0.0, 0.0, 0.0, 0.0],  # A random walk.
        [0.25, 0.02, 0.0, 0.995, 0.0],  # A noisy trend.
        [0.9, 0.2, 0.0, 0.9, 0.0],  # A smooth curve.
        [1.0, 0.01, 0.0, 1.0, 0.0],  # A counter.
        [0.04, 0.0004, 0.0, 1.0, 0.0],  # Noise around a line.
        [1.0, 0.4, 0.0, 1.0, 0.0],  # A counter whose rate changes.
        [0.002, 0.0, 0.95, 0.0, 0.95],  # Long bursts around a steady mean.
    ]
)
SMOOTHERS = len(_GAINS)
_LEVEL_GAIN, _TREND_GAIN, _DEPARTURE_GAIN, _TREND_LASTING, _LASTING = _GAINS.T.copy()
_OUTLIER, _JUMP = 5.0, 100.0  # In scales.

# A group is the smoothers under one season. The last has none.
GROUPS = CYCLES + 1

SMOOTHER = record(level="f8", trend="f8", departure="f8", outlier="f8")


@formula
def carried(k: int, steps: int) -> tuple[float, float, float]:
    """Over `steps`: the trends that add up, and the shares left of the trend and the departure."""
    lasting = _TREND_LASTING[k]
    if steps == 1:
        return 1.0, lasting, _LASTING[k]
    left = lasting ** float(steps) if 0 < lasting < 1 else lasting
    trends = (1 - left) / (1 - lasting) if lasting < 1 else float(steps)
    return trends, left, _LASTING[k] ** float(steps) if _LASTING[k] > 0 else 0.0


@formula
def learn_smoother(
    smoother: Record, k: int, steps: int, error: float, scale: float, trust: float, seen: int
) -> None:
    """An outlier is clipped, unless it is the second in a row: that is a shift."""
    trends, trend_left, departure_left = carried(k, steps)
    smoother.level += trends * smoother.trend
    clipped = min(max(error, -_OUTLIER * scale), _OUTLIER * scale)
    shifted = clipped != error and error * smoother.outlier > 0
    jumped, smoother.outlier = math.isinf(smoother.outlier), error if clipped != error else 0.0
    # While there are few values, the gains are those of a least-squares fit.
    level_gain = max(_LEVEL_GAIN[k], (1 - abs(_DEPARTURE_GAIN[k])) / seen)
    trend_gain = _TREND_GAIN[k]
    if _TREND_LASTING[k] == 1:
        first_gain = 1 / (seen - 1) if level_gain == 1 else 6 / (seen * (seen + 1.0))
        trend_gain = max(trend_gain, first_gain)
        level_gain = max(level_gain, (4 * seen - 2) / (seen * (seen + 1.0)))
    if shifted and abs(error) > _JUMP * scale:
        # Start again from the value. After two such jumps in a row, the trend was wrong too.
        smoother.level += error
        smoother.trend += error / steps if jumped and trend_gain > 0 else 0.0
        smoother.outlier = math.inf * error
        error = clipped = 0.0
    elif not shifted and level_gain < 1:
        error = clipped
    level_gain *= trust if level_gain < 0.4 else 1.0
    smoother.level += level_gain * error
    smoother.trend = trend_left * smoother.trend + trend_gain * clipped / steps
    smoother.departure = departure_left * smoother.departure + _DEPARTURE_GAIN[k] * error


@formula
def has_trend(k: int) -> bool:
    return bool(_TREND_GAIN[k] > 0)


@formula
def error_response(k: int, steps: int) -> float:
    """The share of an error that is still in smoother `k`'s forecast `steps` later."""
    trends, _, left = carried(k, steps)
    return float(_LEVEL_GAIN[k] + trends * _TREND_GAIN[k] + left * _DEPARTURE_GAIN[k])
