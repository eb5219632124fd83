"""The forecaster and detectors of every series that is not a candle's."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, tzinfo
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.forecast import SCORED, Forecast
from tickwatch.detectors.general import GeneralModel, kind_of
from tickwatch.detectors.general.clock import utc_offsets
from tickwatch.detectors.general.repeats import FROZE, MOVED, STUCK
from tickwatch.detectors.general.step import FORMER_NAMES
from tickwatch.detectors.general.upgrade import upgrade
from tickwatch.detectors.scusum import SHIFT
from tickwatch.service.engine.findings import Finding, observations
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.stage import Inputs, Outputs, Setup, Stage
from tickwatch.service.engine.state import convert, copy_fields
from tickwatch.service.engine.wording import amount
from tickwatch.service.schema.events import WARNING
from tickwatch.service.schema.series import ITSELF, is_reading
from tickwatch.service.schema.zones import zone_name

_FORECAST = {name: SCORED[name] for name in ("quantiles", "pit", "surprisal", "error")}


class General(Stage):
    """Young series borrow from a tail that all share, so points come here in order of time."""

    name = "general"
    version = 2
    metrics = (ITSELF,)
    inputs = ("zone",)
    outputs = record(**_FORECAST, p_lookout="f8", shift=SHIFT, stuck=STUCK, score="f8")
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
        zones, offsets = inputs["zone"], np.zeros(len(rows), np.int64)
        for key in np.unique(zones).tolist():
            at, zone = zones == key, self._zone(key)
            offsets[at] = utc_offsets(inputs.ticks["time"][at], zone)
            for row in np.unique(rows[at & (states["zone"][rows] != key)]).tolist():
                self._model.move_to_zone(states[row : row + 1], zone)
                states["zone"][row] = key
        results = self._model.step(states, self.shared, rows, inputs.ticks, kinds, offsets)
        same = {name: results[name] for name in (*_FORECAST, "shift", "stuck", "score")}
        return same | {"p_lookout": results["probability"]}

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        """A frozen value is `stuck`. Its incident stays open until it moves."""
        for seen in observations(scores, ITSELF, scores.readings[ITSELF]["stuck"]["change"]):
            (change, run, probability), at = seen["stuck"], amount(seen["previous"])
            if change == FROZE:
                title = f"{seen.name} stuck at {at}"
                text = f"{seen.name} has been {at} for {run + 1:,} points, and usually moves."
            else:
                title = f"{seen.name} moves again, now {amount(seen.value)}"
                text = f"{seen.name} was stuck at {at} for {run + 1:,} points."
            found = seen.finding(
                kind="stuck",
                detector="scusum",
                rank=WARNING,
                probability=probability,
                rose=False,
                title=title,
                text=text,
                rarity="",
            )
            yield replace(found, holds=change == FROZE, releases=change == MOVED)

    def describe(self, states: Records, rows: Ints) -> Mapping[str, Any]:
        # Only these fields are copied: a whole state is large.
        own = np.empty(len(rows), record(seen="i8", clock=states.dtype["clock"]))
        own["seen"], own["clock"] = states["seen"][rows], states["clock"][rows]
        return {"interval": self._model.cadence(own), "progress": self._model.progress(own)}

    def predict(self, state: Records, metric: str, horizon: int) -> Forecast:
        return self._model.predict(state, horizon, self._zone(int(state["zone"][0])))

    def step_times(self, state: Records, horizon: int) -> Ints:
        return self._model.step_times(state, horizon, self._zone(int(state["zone"][0])))

    def overdue_at(self, state: Records) -> int | None:
        return self._model.overdue_at(state)

    def migrate(self, old: Records, version: int) -> Records:
        if "centre" not in (old.dtype.names or ()):
            return convert(old, self.shared.dtype)
        return upgrade(old, partial(copy_fields, former_names=FORMER_NAMES))

    def _zone(self, key: int) -> tzinfo:
        name = zone_name(key) or self.setup.options.timezone
        return ZoneInfo(name) if name else UTC
