"""The baseline as a library: one class for each kind of series."""

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import Detector, as_series, require
from tickwatch.detectors._kernel import Floats, Records
from tickwatch.detectors.baseline.horizon import cdf_ahead, quantiles_ahead
from tickwatch.detectors.baseline.settings import BaselineSettings, price_settings, volume_settings
from tickwatch.detectors.baseline.state import BASELINE
from tickwatch.detectors.baseline.step import run_baseline
from tickwatch.detectors.forecast import Forecast

MAX_HORIZON = 60


class BaselineForecast:
    """The next steps' distributions, from a copy of one series' state."""

    def __init__(self, states: Records, horizon: int, settings: BaselineSettings) -> None:
        require(1 <= horizon <= MAX_HORIZON, f"horizon must be from 1 to {MAX_HORIZON}")
        seen = int(states["seen"][0])
        require(seen >= settings.warm_up, f"still warming up: {seen} of {settings.warm_up} values")
        self._states = states.copy()
        self._horizon = int(horizon)
        self._settings = settings

    def quantiles(self, levels: ArrayLike) -> Floats:
        wanted = np.array(levels, dtype=np.float64, ndmin=1)
        require(bool(((wanted > 0) & (wanted < 1)).all()), "levels must be between 0 and 1")
        return quantiles_ahead(self._states, self._horizon, wanted, self._settings)

    def cdf(self, value: float) -> Floats:
        require(not np.isnan(value), "the value must be a number")
        return cdf_ahead(self._states, self._horizon, float(value), self._settings)


class _Baseline(Detector):
    _settings_type = BaselineSettings

    def __init__(self, settings: BaselineSettings) -> None:
        super().__init__(settings, np.zeros(1, BASELINE))

    def update(self, values: ArrayLike, *, steps: ArrayLike | None = None) -> Records:
        """Judge each value against the forecast made for it, then learn from it.

        Returns one record per value: `quantiles` at `LEVELS`, `pit`, `surprisal` and `error`.
        They are NaN while warming up, and for a value that is missing or cannot be.

        `steps` numbers the bars, as Unix time over the interval. Without it, values follow one
        another. After a gap or a missing value, the forecast is the one for that many steps.
        """
        rows, series = as_series(values)
        if steps is None:
            numbered = self._states["next_step"][0] + np.arange(len(series))
        else:
            numbered = np.array(steps, dtype=np.int64, ndmin=1)
            require(numbered.shape == series.shape, "there must be one step per value")
        return run_baseline(self._states, rows, numbered, series, self._settings)

    def forecast(self, horizon: int) -> Forecast:
        """The distributions of the 1 to 60 steps after the last value that was not missing."""
        return BaselineForecast(self._states, horizon, self._settings)

    @staticmethod
    def _state_type(settings: BaselineSettings) -> np.dtype[np.void]:
        return BASELINE


class PriceBaseline(_Baseline):
    """Forecasts a price as a random walk whose volatility clusters and has seasons.

    It finds the tick size by itself, and copes with pairs that rarely trade. It forecasts how
    far a price may move, never which way.

    >>> walk = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.001, 5000)))
    >>> baseline = PriceBaseline()
    >>> low, high = baseline.update(walk)["quantiles"][:, [1, 5]].T
    >>> print(f"{np.mean((low < walk) & (walk < high)):.1f}")
    0.9
    >>> baseline.forecast(15).quantiles([0.05, 0.5, 0.95]).shape
    (15, 3)
    """

    def __init__(self, *, interval_ms: int = 60_000) -> None:
        require(interval_ms >= 1, "interval_ms must be at least 1")
        super().__init__(price_settings(int(interval_ms)))


class VolumeBaseline(_Baseline):
    """Forecasts traded volume: a level with bursts and seasons, and a chance of no trade.

    >>> volume = np.random.default_rng(0).lognormal(3, 0.5, 5000)
    >>> baseline = VolumeBaseline()
    >>> _ = baseline.update(volume)
    >>> bool(baseline.forecast(1).cdf(500)[0] > 0.999)
    True
    """

    def __init__(self, *, interval_ms: int = 60_000) -> None:
        require(interval_ms >= 1, "interval_ms must be at least 1")
        super().__init__(volume_settings(int(interval_ms)))


class LevelBaseline(_Baseline):
    """Forecasts any series by exponential smoothing, with a damped trend and one season.

    Args:
        season: The season's length in steps; 1 for none.
        level_gain, trend_gain, season_gain: The share of each error that the part takes up.
            Higher follows change sooner and noise further.

    >>> steps = np.arange(2400)
    >>> values = 10 * np.sin(steps * np.pi / 12) + np.random.default_rng(0).normal(size=2400)
    >>> baseline = LevelBaseline(season=24)
    >>> _ = baseline.update(values)
    >>> bool(abs(baseline.forecast(7).quantiles(0.5)[-1, 0] - 10) < 1)
    True
    """

    def __init__(
        self,
        *,
        season: int = 1,
        level_gain: float = 0.1,
        trend_gain: float = 0.002,
        season_gain: float = 0.1,
    ) -> None:
        require(season >= 1, "season must be at least 1")
        gains = (level_gain, trend_gain, season_gain)
        require(all(0 <= gain <= 1 for gain in gains), "each gain must be from 0 to 1")
        super().__init__(
            BaselineSettings(
                level_gain=float(level_gain),
                trend_gain=float(trend_gain),
                long_season=int(season),
                long_season_gain=float(season_gain),
            )
        )
