"""Finds a cycle that no calendar predicts, from how far apart values are at each lag."""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, formula, record

_KEPT = 512
# A period must bring values this much closer together than the shorter lags do.
_CLEAR_DIP = 0.85
# A multiple of the period fits as well as the period does, give or take this share.
_AS_GOOD = 1.08

HISTORY = record(count="i8", origin="f8", values=("f4", _KEPT))


@formula
def remember(history: Record, value: float, steps: int) -> None:
    """Keep a value that comes `steps` after the last. It stands in for the skipped ones too."""
    if history.count == 0:
        history.origin = value
    for _ in range(min(steps, _KEPT)):
        history.values[history.count % _KEPT] = value - history.origin
        history.count += 1


@formula
def search_is_due(seen: int) -> bool:
    return seen % (32 if seen < _KEPT else 256) == 0


@formula
def _distances(history: Record, count: int) -> Floats:
    """Per lag, the mean distance between values that far apart, less any steady trend."""
    values = np.empty(count)
    for i in range(count):
        values[i] = history.values[(history.count - count + i) % _KEPT]
    distances = np.empty(count // 2 + 1)
    for lag in range(len(distances)):
        drift, total = 0.0, 0.0
        for i in range(lag):
            drift += (values[count - 1 - i] - values[i]) / (count - lag)
        for i in range(count - lag):
            total += abs(values[i + lag] - values[i] - drift)
        distances[lag] = total / (count - lag)
    return distances


@formula
def _dip(distances: Floats, period: int) -> float:
    """The distance at the period's multiples, over that at the lags between them."""
    on, between = 0.0, 0.0
    for multiple in range(period, len(distances), period):
        on += distances[multiple]
        for lag in range(multiple - period + 1, multiple):
            between += distances[lag] / (period - 1)
    return on / between if between > 0 else math.inf


@formula
def find_period(history: Record, current: int) -> int:
    """The period in steps. It stays `current` unless another is clearly better."""
    count = min(history.count, _KEPT)
    distances = _distances(history, count)
    found, to_beat, incumbent = current, _CLEAR_DIP, math.inf
    for period in range(2, count // 3 + 1):
        dip = _dip(distances, period) + 0.01  # Keeps rounding from choosing among exact fits.
        if period == current:
            incumbent = dip
        if dip < to_beat:
            multiple = to_beat < _CLEAR_DIP and period % found == 0
            if not multiple or dip * _AS_GOOD < to_beat:
                found, to_beat = period, dip
    return current if incumbent < to_beat * _AS_GOOD and current <= found else found
