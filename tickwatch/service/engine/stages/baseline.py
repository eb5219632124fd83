"""The forecaster that every price and volume has from its first minutes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.detectors.baseline.forecasters import BaselineForecast
from tickwatch.detectors.baseline.settings import price_settings, volume_settings
from tickwatch.detectors.baseline.state import BASELINE
from tickwatch.detectors.baseline.step import run_baseline
from tickwatch.detectors.forecast import SCORED, Forecast
from tickwatch.service.engine.stage import Inputs, Outputs, Setup, Stage
from tickwatch.service.schema.series import PRICE, VOLUME

_SETTINGS = {PRICE: price_settings, VOLUME: volume_settings}


class Baseline(Stage):
    name = "baseline"
    metrics = tuple(_SETTINGS)
    inputs = ("value",)
    outputs = SCORED
    state = BASELINE
    forecaster = "baseline"
    serves_forecasts = True

    def __init__(self, setup: Setup, metric: str) -> None:
        super().__init__(setup, metric)
        assert setup.interval
        self._interval, self._settings = setup.interval, _SETTINGS[metric](setup.interval)

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        steps = inputs.ticks["time"] // self._interval
        return run_baseline(states, rows, steps, inputs["value"], self._settings)

    def describe(self, states: Records, rows: Ints) -> Mapping[str, Any]:
        if self.metric != PRICE:
            return {}
        needed = self._settings.warm_up + self.setup.options.lookout.warm_up
        progress = np.minimum(states["seen"][rows] / needed, 1)
        return {"progress": progress, "interval": self._interval}

    def predict(self, state: Records, metric: str, horizon: int) -> Forecast | None:
        return BaselineForecast(state, horizon, self._settings) if metric == self.metric else None
