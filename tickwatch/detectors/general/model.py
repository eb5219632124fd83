"""The model as the engine uses it: arrays of states in, records out."""

from datetime import UTC, tzinfo

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.forecast import Forecast
from tickwatch.detectors.general.clock import DAY, utc_offsets
from tickwatch.detectors.general.predictive import look_ahead, times_ahead
from tickwatch.detectors.general.probability import RARITY
from tickwatch.detectors.general.season import CYCLES, FOUND
from tickwatch.detectors.general.smoothers import SMOOTHERS
from tickwatch.detectors.general.step import GENERAL, GeneralSettings, run_general

MAX_HORIZON = 60
_MOST_STEPS = 1_000_000


class GeneralForecast:
    """The next steps' distributions, from a copy of one series' state."""

    def __init__(self, state: Records, local_times: Floats) -> None:
        self._state = state.copy()
        self._local_times = local_times

    def quantiles(self, levels: ArrayLike) -> Floats:
        wanted = np.array(levels, dtype=np.float64, ndmin=1)
        require(bool(((wanted > 0) & (wanted < 1)).all()), "levels must be between 0 and 1")
        return look_ahead(self._state, self._local_times, wanted, 0.0)[:, :-1]

    def cdf(self, value: float) -> Floats:
        require(not np.isnan(value), "the value must be a number")
        return look_ahead(self._state, self._local_times, np.empty(0), float(value))[:, -1]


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
        self,
        states: Records,
        pool: Records,
        rows: ArrayLike,
        points: Records,
        kinds: ArrayLike,
        offsets: Ints | None = None,
    ) -> Records:
        """Judge `points[i]` with `states[rows[i]]`, then learn it. One JUDGED record per point.

        Points have the fields `order`, `time` (ms), `value` and `blocks`. `kinds` has one
        `kind_of` per state, and `offsets` each point's `utc_offsets` if its calendar is not UTC's.
        A record is all NaN during the warm-up, for a value that is not
        finite, and for a point whose `order` does not follow the series' last.
        """
        rows, kinds = np.ascontiguousarray(rows, np.int64), np.ascontiguousarray(kinds, np.int64)
        require(rows.shape == points.shape, "there must be one row per point")
        known = min(len(states), len(kinds))
        require(bool(((rows >= 0) & (rows < known)).all()), "each row needs a state and a kind")
        require(len(pool) == 1, "the pool must have one row")
        offsets = np.zeros(len(rows), np.int64) if offsets is None else offsets
        require(offsets.shape == points.shape, "there must be one offset per point")
        points = np.ascontiguousarray(points)
        return run_general(states, pool, rows, points, offsets, kinds, self.settings)

    def predict(self, state: Records, horizon: int, zone: tzinfo = UTC) -> Forecast:
        """The distributions of the 1 to 60 steps after the last point of a one-row state."""
        state = np.atleast_1d(state)
        require(len(state) == 1, "predict takes the state of one series")
        require(1 <= horizon <= MAX_HORIZON, f"horizon must be from 1 to {MAX_HORIZON}")
        seen, needed = int(state["seen"][0]), self.settings.warm_up
        require(seen >= needed, f"still warming up: {seen} of {needed} values")
        times = self.step_times(state, horizon, zone)
        return GeneralForecast(state, (times + utc_offsets(times, zone)).astype(np.float64))

    def step_times(self, state: Records, horizon: int, zone: tzinfo = UTC) -> Ints:
        """When the next steps of a one-row state are due, in ms. Closed days have none."""
        clocks = np.atleast_1d(state)["clock"].copy()
        times: Ints = np.rint(times_ahead(clocks, int(horizon))).astype(np.int64)
        if clocks["cadence"][0] > 0.9 * DAY:  # Daily points keep their local time of day.
            times += clocks["offset"][0] - utc_offsets(times, zone)
        return times

    def overdue_at(self, state: Records) -> int | None:
        """The time by which a one-row state's next point is overdue; None while warming up.

        That is one step, and twice the longest gap that has come twice lately: for a regular
        series, three steps. Closed days do not count.
        """
        clock = state["clock"][0]
        if state["seen"][0] < self.settings.warm_up or clock["cadence"] <= 0:
            return None
        steps = 1 + 2 * max(clock["pauses"][1] / clock["cadence"], 1)
        return int(self.step_times(state, min(round(steps), _MOST_STEPS))[-1])

    def move_to_zone(self, state: Records, zone: tzinfo) -> None:
        """Keep a one-row state's seasons where they are, when its offsets become this zone's."""
        clocks = state["clock"]
        offset = utc_offsets(clocks["time"], zone)[0]
        state["centre"]["calendar"]["seasons"]["origin"][0, :FOUND] += offset - clocks["offset"][0]
        state["outliers"]["held"]["offset"] = clocks["offset"] = offset

    def cadence(self, states: Records) -> Ints:
        """Each series' ms per step; 0 while unknown. A month is a twelfth of 365.2425 days."""
        cadences: Ints = np.rint(states["clock"]["cadence"]).astype(np.int64)
        return cadences

    def season(self, states: Records) -> Ints:
        """The steps in the cycle that each series' forecast leans on most; 0 for none."""
        centres = states["centre"]
        weights = centres["weights"][:, : CYCLES * SMOOTHERS]
        cycles = weights.reshape(len(states), CYCLES // 2, 2 * SMOOTHERS).sum(axis=2)
        steps = centres["calendar"]["seasons"]["steps"][
            np.arange(len(states)), 2 * cycles.argmax(axis=1)
        ]
        return np.where(cycles.sum(axis=1) > 0.9, np.rint(steps), 0).astype(np.int64)

    def progress(self, states: Records) -> Floats:
        """The share of each series' warm-up that is done, from 0 to 1."""
        shares: Floats = np.minimum(states["seen"] / self.settings.warm_up, 1.0)
        return shares
