"""Checks the 90% band at a few horizons, and stretches it by what its record has earned."""

import math

import numpy as np

from tickwatch.detectors._kernel import Record, Records, formula, record

HORIZONS = np.array([4, 15, 60])
MISS_RATE = 0.1
_LARGEST_LOG = 5.0

# One open forecast per horizon; `due` is its step, and 0 when there is none.
AUDIT = record(due="i8", low="f8", high="f8", checked="i8", log_stretch="f8")


@formula
def stretch(audits: Records, ahead: int) -> float:
    """The correction at any horizon, interpolated between the audited ones."""
    near, near_log = 1, 0.0
    for k in range(len(HORIZONS)):
        far, far_log = HORIZONS[k], audits[k].log_stretch
        if ahead <= far:
            share = math.log(ahead / near) / math.log(far / near)
            return math.exp(near_log + share * (far_log - near_log))
        near, near_log = far, far_log
    return math.exp(near_log)


@formula
def settle(audit: Record, value: float) -> None:
    audit.checked += 1
    missed = not audit.low <= value <= audit.high
    change = max(5 / (audit.checked + 10), 0.05) * (missed - MISS_RATE)
    audit.log_stretch = min(max(audit.log_stretch + change, -1.0), _LARGEST_LOG)
