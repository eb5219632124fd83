"""The forecaster and detectors of every series that is not a candle's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.forecast import SCORED, Forecast
from tickwatch.detectors.general import GeneralModel, kind_of
from tickwatch.detectors.scusum import SHIFT
from tickwatch.service.engine.stage import Inputs, Outputs, Setup, Stage
from tickwatch.service.schema.series import ITSELF, is_reading

_FORECAST = {name: SCORED[name] for name in ("quantiles", "pit", "surprisal", "error")}


class General(Stage):
    """Young series borrow from a tail that all share, so points come here in order of time."""

    name = "general"
    metrics = (ITSELF,)
    outputs = record(**_FORECAST, p_lookout="f8", shift=SHIFT, score="f8")
    state = GeneralModel.state_dtype
    shared: Records
    forecaster = "baseline"
    serves_forecasts = True

    def __init__(self, setup: Setup, metric: str) -> None:
        super().__init__(setup, metric)
        self._model = GeneralModel(mask_anomalies=setup.options.mask_anomalies)
        self.settings = {"mask_anomalies": setup.options.mask_anomalies}
        self.shared = self._model.new_pool()

    def serves(self, owner: str) -> bool:
        return not is_reading(owner)

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        kinds = np.zeros(len(states), np.int64)
        kinds[rows] = np.array([kind_of(owner) for owner in inputs.owners])[inputs.index]
        results = self._model.step(states, self.shared, rows, inputs.ticks, kinds)
        same = {name: results[name] for name in (*_FORECAST, "shift", "score")}
        return same | {"p_lookout": results["probability"]}

    def describe(self, states: Records, rows: Ints) -> Mapping[str, Any]:
        own = states.take(rows)
        return {"interval": self._model.cadence(own), "progress": self._model.progress(own)}

    def predict(self, state: Records, metric: str, horizon: int) -> Forecast:
        return self._model.predict(state, horizon)
