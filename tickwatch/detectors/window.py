"""The mean of the latest values, in constant time."""

import numpy as np

from tickwatch.detectors._kernel import Record, formula, record


def window_type(length: int) -> np.dtype[np.void]:
    return record(next_slot="i8", filled="i8", total="f8", values=("f8", (length,)))


@formula
def slide(window: Record, value: float) -> float:
    """Take in a value, drop the oldest, and return the mean of those held."""
    values = window.values
    window.total += value - values[window.next_slot]
    values[window.next_slot] = value
    window.filled = min(window.filled + 1, len(values))
    window.next_slot += 1
    if window.next_slot == len(values):
        window.next_slot = 0
        # Summing afresh once a lap keeps rounding errors from piling up.
        window.total = 0.0
        for held in values:
            window.total += held
    return float(window.total / window.filled)
