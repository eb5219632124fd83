"""Holds small probabilities to their promise by counting how often they really come.

A tail fit assumes that tomorrow's errors are like yesterday's. Where they keep changing, or are
bounded, it can be off by a steady factor; this loop learns that factor.
"""

import math

from tickwatch.detectors._kernel import Record, formula, record

_WATCHED = 0.002
_UNTOUCHED = 0.05  # Larger probabilities stay as they are.
_GAIN = 0.16
_LARGEST_LOG = math.log(4)

GOVERNOR = record(log_factor="f8", run_left="i8")


@formula
def govern(governor: Record, probability: float, run_gap: int) -> float:
    """The corrected probability. Low ones at most `run_gap` points apart count as one."""
    if math.isnan(probability):
        return probability
    if probability < _UNTOUCHED:
        depth = min(math.log(probability / _UNTOUCHED) / math.log(_WATCHED / _UNTOUCHED), 1.0)
        probability *= math.exp(depth * governor.log_factor)
    low = probability < _WATCHED
    change = _GAIN * ((low and governor.run_left == 0) - _WATCHED)
    governor.log_factor = min(max(governor.log_factor + change, -_LARGEST_LOG), _LARGEST_LOG)
    governor.run_left = run_gap if low else max(governor.run_left - 1, 0)
    return probability
