"""What the price's and the volume's forecasts share: their steps, and the model they start from."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.forecast import Forecast
from tickwatch.detectors.horizon.state import HORIZON, MAX_HORIZON

# Gives the baseline's or the LSTM's forecast of that many minutes, at most NEAR.
Near: TypeAlias = Callable[[int], Forecast]
NEAR = 60
# Minutes of history for each minute ahead, from which the bands hold about what they promise.
_HISTORY_PER_MINUTE = 2


def history_minutes(states: Records) -> int:
    """How much a one-row state has learned from, its hourly warm-up included."""
    return int(max(states["minutes"]["seen"][0], 60 * states["history"]["range"]["seen"][0]))


def trusted_horizon(states: Records) -> int:
    """The furthest minute for which a one-row state has seen enough. Beyond it is a guess."""
    return min(history_minutes(states) // _HISTORY_PER_MINUTE, MAX_HORIZON)


def checked_steps(states: Records, steps: ArrayLike) -> Ints:
    require(states.shape == (1,) and states.dtype == HORIZON, "give one row of state")
    require(states["minutes"]["seen"][0] > 0, "still warming up: no minute has closed yet")
    wanted = np.array(steps, np.int64, ndmin=1)
    fits = len(wanted) > 0 and wanted.min() >= 1 and wanted.max() <= MAX_HORIZON
    require(bool(fits), f"horizon must be from 1 to {MAX_HORIZON}")
    return wanted


def checked_levels(levels: ArrayLike) -> Floats:
    wanted = np.array(levels, np.float64, ndmin=1)
    require(bool(((wanted > 0) & (wanted < 1)).all()), "levels must be between 0 and 1")
    return wanted
