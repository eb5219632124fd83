"""The drift model as it is served: dS = f(M)dt + σdW, for a log price S and a driver's lags M."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Records
from tickwatch.detectors.drift.lags import FEATURES, MOST_LAGS, next_frame, read_bars, state_type
from tickwatch.detectors.forecast import SCORED, Forecast
from tickwatch.detectors.lstm.frames import FramedForecast, judge
from tickwatch.detectors.lstm.inputs import Singles, checked_rows
from tickwatch.detectors.lstm.mixture import COMPONENT
from tickwatch.detectors.models import ModelError, load_model

_PIECE = 512


class DriftModel:
    """Forecasts `card.settings["target"]` from the past returns of `card.settings["driver"]`.

    The forecast is log-normal with a constant σ, so it is too narrow in a storm and too wide in
    a calm. Only the first step has a drift: the driver's later returns are not known yet.
    Raises `ModelError` for a model that cannot be served.
    """

    max_horizon = 60

    def __init__(self, path: Path) -> None:
        self.card, self._network = load_model(path, kind="drift", features=FEATURES)
        try:
            for name in ("target", "driver"):
                self.card.setting(name, str)
            lags, self._sigma = self.card.setting("lags", int), self.card.setting("sigma", float)
            if not (
                1 <= lags <= MOST_LAGS and 0 < self._sigma < math.inf and self.card.interval > 0
            ):
                raise ModelError("its lags, sigma or interval are out of range")
            trial = self._network.run({"returns": np.zeros((2, lags + 1), np.float32)})
            if len(trial) != 1 or trial[0].shape != (2,) or not np.isfinite(trial[0]).all():
                raise ModelError("its graph does not give one finite drift for each window")
        except ModelError as error:
            raise ModelError(f"{path.with_suffix('.onnx').name}: {error}") from None
        self.state_dtype = state_type(lags)

    def new_states(self, count: int) -> Records:
        return np.zeros(count, self.state_dtype)

    def step(
        self,
        states: Records,
        rows: ArrayLike,
        times: ArrayLike,
        closes: ArrayLike,
        driver_closes: ArrayLike,
    ) -> Records:
        """Judge `closes[i]` against its forecast, then advance `states[rows[i]]` by the bar.

        `driver_closes[i]` is the driver's close of the same bar, and NaN where it is unknown.
        Returns a `SCORED` array: NaN while warming up, and for a close that is missing or late.
        """
        when = np.ascontiguousarray(times, np.int64)
        own, other = (np.ascontiguousarray(x, np.float64) for x in (closes, driver_closes))
        owners = checked_rows(rows, states, self.state_dtype, when, own, other)
        scored = np.empty(len(owners), SCORED)
        for start in range(0, len(owners), _PIECE):
            at = slice(start, start + _PIECE)
            windows, frames, kept = read_bars(
                states, owners[at], when[at], own[at], other[at], self.card.interval, self._sigma
            )
            made = self._normals(windows, frames[:, 0])
            judge(states["calibration"], owners[at], 0, frames, made, kept, scored[at])
        return scored

    def predict(self, state: Records, horizon: int) -> Forecast:
        """The steps after the last close of a one-row state. Raises `ValueError` in warm-up."""
        require(state.shape == (1,) and state.dtype == self.state_dtype, "give one row of state")
        require(1 <= horizon <= self.max_horizon, f"horizon must be from 1 to {self.max_horizon}")
        frames, needed = next_frame(state.copy(), self._sigma), state["returns"].size + 1
        require(bool(frames["ready"][0]), f"still warming up: it takes {needed} closes")
        frames = frames.repeat(horizon)
        frames["scale"] *= np.sqrt(np.arange(1, horizon + 1))
        parts, rests = self._normals(state["returns"], frames)
        return FramedForecast(frames, parts, rests, state["calibration"][0, 0])

    def _normals(self, windows: Singles, frames: Records) -> tuple[Records, Singles]:
        parts = np.zeros((len(frames), 1), COMPONENT)
        parts["share"] = parts["left"] = parts["right"] = 1
        if len(windows):
            parts["centre"][:, 0] = self._network.run({"returns": windows})[0] / frames["scale"]
        return parts, np.zeros(len(frames), np.float32)
