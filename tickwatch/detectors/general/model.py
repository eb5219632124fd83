"""The model as the engine uses it: arrays of states in, records out."""

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.forecast import Forecast
from tickwatch.detectors.general.centre import SEASONS, SMOOTHERS
from tickwatch.detectors.general.predictive import look_ahead
from tickwatch.detectors.general.probability import RARITY
from tickwatch.detectors.general.step import GENERAL, GeneralSettings, run_general

MAX_HORIZON = 60


class GeneralForecast:
    """The next steps' distributions, from a copy of one series' state."""

    def __init__(self, state: Records, horizon: int) -> None:
        self._state = state.copy()
        self._horizon = horizon

    def quantiles(self, levels: ArrayLike) -> Floats:
        wanted = np.array(levels, dtype=np.float64, ndmin=1)
        require(bool(((wanted > 0) & (wanted < 1)).all()), "levels must be between 0 and 1")
        return look_ahead(self._state, self._horizon, wanted, 0.0)[:, :-1]

    def cdf(self, value: float) -> Floats:
        require(not np.isnan(value), "the value must be a number")
        return look_ahead(self._state, self._horizon, np.empty(0), float(value))[:, -1]


class GeneralModel:
    """Forecasts and judges series of any cadence, season and distribution, with no tuning.

    Args:
        mask_anomalies: Keep up to three anomalies in a row out of the level and the seasons.
    """

    state_dtype = GENERAL
    pool_dtype = RARITY

    def __init__(self, *, mask_anomalies: bool = False) -> None:
        self.settings = GeneralSettings(mask_anomalies=bool(mask_anomalies))

    def new_states(self, count: int) -> Records:
        return np.zeros(count, GENERAL)

    def new_pool(self) -> Records:
        """The tail that young series share."""
        return np.zeros(1, RARITY)

    def step(
        self, states: Records, pool: Records, rows: ArrayLike, points: Records, kinds: ArrayLike
    ) -> Records:
        """Judge `points[i]` with `states[rows[i]]`, then learn it. One JUDGED record per point.

        Points have the fields `order`, `time` (ms), `value` and `blocks`. `kinds` has one
        `kind_of` per state. A record is all NaN during the warm-up, for a value that is not
        finite, and for a point whose `order` does not follow the series' last.
        """
        rows, kinds = np.ascontiguousarray(rows, np.int64), np.ascontiguousarray(kinds, np.int64)
        require(rows.shape == points.shape, "there must be one row per point")
        known = min(len(states), len(kinds))
        require(bool(((rows >= 0) & (rows < known)).all()), "each row needs a state and a kind")
        require(len(pool) == 1, "the pool must have one row")
        return run_general(states, pool, rows, np.ascontiguousarray(points), kinds, self.settings)

    def predict(self, state: Records, horizon: int) -> Forecast:
        """The distributions of the 1 to 60 steps after the last point of a one-row state."""
        state = np.atleast_1d(state)
        require(len(state) == 1, "predict takes the state of one series")
        require(1 <= horizon <= MAX_HORIZON, f"horizon must be from 1 to {MAX_HORIZON}")
        seen, needed = int(state["seen"][0]), self.settings.warm_up
        require(seen >= needed, f"still warming up: {seen} of {needed} values")
        return GeneralForecast(state, int(horizon))

    def cadence(self, states: Records) -> Ints:
        """Each series' ms per step; 0 while unknown. A month is a twelfth of 365.2425 days."""
        cadences: Ints = np.rint(states["clock"]["cadence"]).astype(np.int64)
        return cadences

    def season(self, states: Records) -> Ints:
        """The steps in the cycle that each series' forecast leans on most; 0 for none."""
        centres = states["centre"]
        weights = centres["weights"][:, : SEASONS * SMOOTHERS]
        cycles = weights.reshape(len(states), SEASONS // 2, 2 * SMOOTHERS).sum(axis=2)
        steps = centres["seasons"]["steps"][np.arange(len(states)), 2 * cycles.argmax(axis=1)]
        return np.where(cycles.sum(axis=1) > 0.9, np.rint(steps), 0).astype(np.int64)

    def progress(self, states: Records) -> Floats:
        """The share of each series' warm-up that is done, from 0 to 1."""
        shares: Floats = np.minimum(states["seen"] / self.settings.warm_up, 1.0)
        return shares
