"""Exponential smoothing: a level, a damped trend, and a departure from them that fades."""

import numpy as np

from tickwatch.detectors._kernel import Record, formula, record

# One row per rival. A gain is the share of each error that a part takes up.
_RIVALS = np.array(
    [
        # level, trend, departure, and the share of the departure that lasts a step
        [0.005, 0.0, 0.0, 0.0],  # Noise around a steady mean.
        [0.05, 0.0, 0.0, 0.0],  # Noise around a mean that wanders.
        [0.03, 0.0, -0.2, 0.6],  # A queue: what one step misses, the next ones make up.
        [0.01, 0.0, 0.25, 0.9],  # Noisy swells.
        [0.03, 0.0, 0.9, 0.5],  # Short bursts.
        [0.03, 0.0, 0.9, 0.9],  # Long bursts.
        [0.45, 0.0, 0.0, 0.0],  # A noisy random walk.
        [1.0, 0.0, 0.0, 0.0],  # A random walk.
        [0.25, 0.02, 0.0, 0.0],  # A noisy trend.
        [0.9, 0.2, 0.0, 0.0],  # A smooth curve.
    ]
)
SMOOTHERS = len(_RIVALS)
_LEVEL_GAIN, _TREND_GAIN, _DEPARTURE_GAIN, _LASTING = (column.copy() for column in _RIVALS.T)
_TREND_LASTING = np.where(_TREND_GAIN > 0.1, 0.9, 0.995)

SMOOTHER = record(level="f8", trend="f8", departure="f8", outlier="f8")


@formula
def start_smoother(smoother: Record, level: float) -> None:
    smoother.level, smoother.trend, smoother.departure, smoother.outlier = level, 0.0, 0.0, 0.0


@formula
def _carried(k: int, steps: int) -> tuple[float, float, float]:
    """Over `steps`: the trends that add up, and the shares left of the trend and the departure."""
    lasting = _TREND_LASTING[k]
    if steps == 1:
        return 1.0, lasting, _LASTING[k]
    left = lasting ** float(steps)
    return (1 - left) / (1 - lasting), left, _LASTING[k] ** float(steps)


@formula
def project(smoother: Record, k: int, steps: int) -> float:
    trends, _, left = _carried(k, steps)
    return float(smoother.level + trends * smoother.trend + left * smoother.departure)


@formula
def echo(k: int, steps: int) -> float:
    """The share of an error that is still in the forecast `steps` later."""
    trends, _, left = _carried(k, steps)
    return float(_LEVEL_GAIN[k] + trends * _TREND_GAIN[k] + left * _DEPARTURE_GAIN[k])


@formula
def learn_smoother(
    smoother: Record, k: int, steps: int, error: float, limit: float, seen: int
) -> None:
    """Errors beyond `limit` count in full only from the second in a row: that is a shift."""
    outlier = error if abs(error) > limit else 0.0
    if outlier * smoother.outlier <= 0 and _LEVEL_GAIN[k] < 1:
        error = min(max(error, -limit), limit)
    smoother.outlier = outlier
    trends, trend_left, departure_left = _carried(k, steps)
    level_gain = max(_LEVEL_GAIN[k], (1 - abs(_DEPARTURE_GAIN[k])) / seen)
    smoother.level += trends * smoother.trend + level_gain * error
    smoother.trend = trend_left * smoother.trend + _TREND_GAIN[k] * error / steps
    smoother.departure = departure_left * smoother.departure + _DEPARTURE_GAIN[k] * error
