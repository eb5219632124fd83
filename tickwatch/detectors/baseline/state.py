"""All that the baseline keeps for one series. A fresh state is all zeros."""

import numpy as np

from tickwatch.detectors._kernel import record
from tickwatch.detectors.baseline.mean import MEAN
from tickwatch.detectors.baseline.season import SEASON
from tickwatch.detectors.baseline.volatility import AVERAGES
from tickwatch.detectors.forecast import LEVELS
from tickwatch.detectors.shape import SHAPE

# The horizons at which the baseline checks its own 90% band.
AUDITED_HORIZONS = np.array([5, 15, 60])

# At most one open band per audited horizon, and the correction that its record has earned.
# At the step `due`, an open band is checked, or else the next one is opened.
AUDIT = record(due="i8", low="f8", high="f8", log_stretch="f8", checked="i4", open="?")

BASELINE = record(
    seen="i8",
    next_step="i8",  # After the last one offered, even if its value was missing.
    last_step="i8",
    last_value="f8",
    tick="f8",
    mean=MEAN,
    season=SEASON,
    size=AVERAGES,  # Of the errors, where the series moved.
    rest=AVERAGES,  # Of 1 where it rested and 0 where it moved.
    shape=SHAPE,
    knots=("u1", len(LEVELS)),  # Where each quantile last lay in the shape.
    next_audit="i8",
    audits=(AUDIT, len(AUDITED_HORIZONS)),
)
