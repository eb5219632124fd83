"""The forecast that users get: the serving model's, joined for minutes to the horizon model's."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.forecast import Forecast
from tickwatch.detectors.horizon import (
    AUDITED,
    HORIZON,
    MAX_HORIZON,
    PriceFan,
    VolumeFan,
    trusted_horizon,
)
from tickwatch.detectors.horizon.audit import MISSED, TOUCHED
from tickwatch.detectors.horizon.fan import NEAR
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.models import Model
from tickwatch.service.engine.stages.horizon import Horizon
from tickwatch.service.engine.statistics import promises
from tickwatch.service.schema.bodies import HorizonRecord
from tickwatch.service.schema.series import PRICE, VOLUME
from tickwatch.service.schema.ticks import MINUTE

_NO_STATE = np.zeros(1, HORIZON)


@dataclass(frozen=True, slots=True)
class Prediction:
    """`forecast` has a row for each step that was asked for.

    `model` serves the first steps, and is None for the baseline. Only one-minute candles have a
    `trusted_horizon`, and only their prices a `fan`, which knows the lows and highs on the way.
    Points have `times` for their steps, which may skip days; candles' are evenly spaced.
    """

    model: Model | None
    forecast: Forecast
    fan: PriceFan | None = None
    trusted_horizon: int | None = None
    times: list[int] | None = None


def longest_horizon(interval: int | None) -> int:
    """In steps, for candles of this interval, or with None for points."""
    return MAX_HORIZON if interval == MINUTE else NEAR


def predict(engine: Engine, owner: str, metric: str, steps: Ints) -> Prediction:
    """The forecast of these steps ahead, which rise. Raises `ValueError` while warming up."""
    state, horizon = _state_of(engine, owner), int(steps[-1])
    if not state["minutes"]["seen"][0]:
        if NEAR < horizon <= longest_horizon(engine.setup.interval):
            raise ValueError(f"beyond {NEAR} minutes, it is being rebuilt from history")
        model, forecast = engine.predict(owner, metric, horizon)
        times = None if engine.setup.interval else engine.step_times(owner, metric, steps)
        return Prediction(model, _Steps(forecast, steps), times=times)

    model = engine.serving(owner, metric)

    def near(horizon: int) -> Forecast:
        nonlocal model
        model, forecast = engine.predict(owner, metric, horizon)
        return forecast

    trusted = trusted_horizon(state)
    if metric == VOLUME:
        forecast = VolumeFan(state, steps, near)
        return Prediction(model, forecast, None, trusted)
    fan = PriceFan(state, steps, near)
    # A drift model serves only where it has shown skill, so its median may leave the last price.
    drifts = model is not None and model.forecaster == "drift" and horizon <= NEAR
    return Prediction(model, _Steps(near(horizon), steps) if drifts else fan, fan, trusted)


def audits_of(engine: Engine, owners: Iterable[str]) -> list[Records]:
    """A copy of each owner's counts at the audited horizons."""
    return [_state_of(engine, o)["audits"][0].copy() for o in owners if o in engine]


def horizon_records(metric: str, audits: Sequence[Records]) -> list[HorizonRecord]:
    """Promised beside achieved at each audited horizon, over all these owners' series."""
    records = []
    for horizon, own in zip(AUDITED.tolist(), np.array(audits).T, strict=False):
        if metric == PRICE:
            coverage = promises(1 - MISSED, own["covered"], own["checked"])
            touches = promises(TOUCHED, own["touched"], 2 * own["checked"])
        else:
            covered = own["volume_covered"][:, None]
            coverage, touches = promises(1 - MISSED[:1], covered, own["volume_checked"]), []
        records.append(HorizonRecord(metric, horizon, coverage, touches))
    return records


@dataclass(frozen=True, slots=True)
class _Steps:
    """Some of a forecast's steps."""

    whole: Forecast
    steps: Ints

    def quantiles(self, levels: ArrayLike) -> Floats:
        return self.whole.quantiles(levels)[self.steps - 1]

    def cdf(self, value: float) -> Floats:
        return self.whole.cdf(value)[self.steps - 1]


def _state_of(engine: Engine, owner: str) -> Records:
    for stage in engine.stages:
        if isinstance(stage, Horizon):
            return engine.state_of(stage, owner)
    return _NO_STATE
