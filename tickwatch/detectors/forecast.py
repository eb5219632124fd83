"""What every forecaster gives: a record per observation, and a distribution per step ahead."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._kernel import Floats, record

LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
LOW, MEDIAN, HIGH = 1, 3, 5  # Where the 90% band is in LEVELS.

# How an observation compares with the forecast made for it. All NaN where there was none.
SCORED = record(
    quantiles=("f8", len(LEVELS)),  # In the value's units.
    pit="f8",  # The forecast's CDF at the value, spread over the step where values are tied.
    surprisal="f8",  # Minus the log density of the standardised value, up to a constant.
    error="f8",  # Value minus forecast on the model's scale: for a price, the log return.
)


class Forecast(Protocol):
    """The distribution of each of the next steps."""

    def quantiles(self, levels: ArrayLike) -> Floats:
        """One row per step and one column per level, in the value's units."""

    def cdf(self, value: float) -> Floats:
        """Per step, the chance of being at or below `value`."""
