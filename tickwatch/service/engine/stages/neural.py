"""The trained forecasters, and the choice between each and the baseline."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from tickwatch.detectors._kernel import (
    Flags,
    Floats,
    Ints,
    Record,
    Records,
    formula,
    kernel,
    record,
)
from tickwatch.detectors.drift import DriftModel
from tickwatch.detectors.forecast import LEVELS, SCORED, Forecast
from tickwatch.detectors.lookout import (
    LOOKOUT,
    LOOKOUT_RATES,
    LookoutSettings,
    calibrated_step,
    lookout_step,
)
from tickwatch.detectors.lstm import CandleLstm, ValueLstm
from tickwatch.service.engine.models import Model
from tickwatch.service.engine.stage import Inputs, Outputs, Setup, Stage
from tickwatch.service.engine.stages.lookout import releases_of
from tickwatch.service.engine.statistics import FORECASTERS
from tickwatch.service.schema.series import ITSELF, PRICE, VOLUME, symbol_owner

# The network has a tail of its own, so that a change of leader moves no alert rate.
SELECTION = record(
    seen="i8", advantage="f8", trailing="i8", serving="i8", lookout=LOOKOUT, rates=LOOKOUT_RATES
)

_MEMORY = 3000.0
# The lead, as a share of the loss, that it takes to change the leader.
_MARGIN = 0.002


class _OfModel(Stage):
    """Has an instance for each model. An owner is served by one of them at most."""

    metrics = (PRICE, VOLUME, ITSELF)
    serves_forecasts = True
    model: Model

    def __init__(self, setup: Setup, metric: str, model: Model) -> None:
        super().__init__(setup, metric)
        self.model, self.settings = model, {"model": model.network.card.digest}

    def serves(self, owner: str) -> bool:
        return self.setup.models.forecaster(owner, self.setup.interval) is self.model


class Network(_OfModel):
    """Forecasts all of an owner's series in one call."""

    name = "network"

    def __init__(self, setup: Setup, model: Model) -> None:
        self._forecast = _metrics_of(model, setup)
        super().__init__(setup, self._forecast[0], model)
        self.forecaster, self.state = model.forecaster, model.network.state_dtype
        self.outputs = record(**{f"{metric}.network": SCORED for metric in self._forecast})

    @classmethod
    def build(cls, setup: Setup) -> Iterable[Self]:
        return [cls(setup, model) for model in setup.models.all if _metrics_of(model, setup)]

    def needs(self) -> Sequence[str]:
        driver = self.model.network.card.settings.get("driver")
        return [symbol_owner(str(driver))] if driver else []

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        network, ticks = self.model.network, inputs.ticks
        scored: Sequence[Records]
        if isinstance(network, CandleLstm):
            scored = network.step(states, rows, ticks, network.card.interval)
        elif isinstance(network, DriftModel):
            drivers = _closes_at(ticks["time"], inputs.recent_ticks(self.needs()[0]))
            scored = [network.step(states, rows, ticks["time"], ticks["close"], drivers)]
        else:
            assert isinstance(network, ValueLstm)
            scored = [network.step(states, rows, ticks["time"].copy(), ticks["value"].copy())]
        return dict(zip(self.outputs.names or (), scored, strict=True))

    def predict(self, state: Records, metric: str, horizon: int) -> Forecast | None:
        network = self.model.network
        assert isinstance(network, CandleLstm | DriftModel | ValueLstm)
        if horizon > network.max_horizon:
            return None
        if isinstance(network, CandleLstm):
            return network.predict(state, metric, horizon)
        return network.predict(state, horizon)


class Selection(_OfModel):
    """Serves the network's forecast in place of the baseline's while it has lately done better."""

    name = "selection"
    inputs = ("value", "network", "quantiles", "pit", "p_lookout")
    outputs = record(quantiles=SCORED["quantiles"], pit="f8", p_lookout="f8")
    state = SELECTION

    def __init__(self, setup: Setup, metric: str, model: Model) -> None:
        super().__init__(setup, metric, model)
        self.settings = {**self.settings, "memory": setup.options.lookout.memory}

    @classmethod
    def build(cls, setup: Setup) -> Iterable[Self]:
        models = setup.models.all
        return [cls(setup, m, model) for model in models for m in _metrics_of(model, setup)]

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        options, baseline = self.setup.options, inputs["p_lookout"]
        served = inputs["quantiles"], inputs["pit"], baseline.copy()
        forced = options.forecaster == "lstm"
        lookout = options.lookout, options.method == "repaired", releases_of(self.setup, inputs)
        _select(states, rows, inputs["value"], inputs["network"], *served, *lookout, forced)
        if self.metric == ITSELF:
            # Only the baseline knows how many blocks an hour had, and so whether it was just slow.
            np.copyto(served[2], baseline, where=~np.isnan(inputs.ticks["blocks"]))
        return dict(zip(self.outputs.names or (), served, strict=True))

    def describe(self, states: Records, rows: Ints) -> Mapping[str, Any]:
        return {"forecaster": FORECASTERS.index(self.model.forecaster) * states["serving"][rows]}


def _metrics_of(model: Model, setup: Setup) -> tuple[str, ...]:
    """What a model would forecast in this engine."""
    network = model.network
    if setup.options.forecaster == "baseline":
        return ()
    if isinstance(network, ValueLstm):
        return (ITSELF,) if setup.interval is None else ()
    if not isinstance(network, CandleLstm | DriftModel) or network.card.interval != setup.interval:
        return ()
    return (PRICE, VOLUME) if isinstance(network, CandleLstm) else (PRICE,)


def _closes_at(times: Ints, candles: Records) -> Floats:
    closes = np.full(len(times), np.nan)
    _, ours, theirs = np.intersect1d(times, candles["time"], return_indices=True)
    closes[ours] = candles["close"][theirs]
    return closes


@formula
def _pinball(value: float, quantiles: Floats) -> float:
    loss = 0.0
    for k in range(len(LEVELS)):
        miss = value - quantiles[k]
        loss += max(LEVELS[k] * miss, (LEVELS[k] - 1) * miss)
    return loss


@formula
def _compare(state: Record, value: float, baseline: Floats, network: Floats) -> None:
    """Losses are in units of the baseline's loss at its own quartiles, so all hours weigh alike."""
    unit = (_pinball(baseline[2], baseline) + _pinball(baseline[4], baseline)) / 2
    gain = _pinball(value, baseline) - _pinball(value, network)
    if math.isnan(gain) or gain == unit == 0:
        return
    state.seen += 1
    lead = min(max(gain / unit, -5.0), 5.0)
    state.advantage += (lead - state.advantage) / min(state.seen, _MEMORY)
    if abs(state.advantage) > _MARGIN:
        state.trailing = state.advantage < 0


@kernel
def _select(
    states: Records,
    rows: Ints,
    values: Floats,
    network: Records,
    quantiles: Floats,
    pits: Floats,
    probabilities: Floats,
    settings: LookoutSettings,
    calibrated: bool,
    releases: Flags,
    forced: bool,
) -> None:
    """Overwrite the baseline's quantiles, PITs and probabilities where the network leads."""
    for i in range(len(rows)):
        state, own = states[rows[i]], network[i]
        fit, score = state.lookout, own.surprisal
        if calibrated:
            probability = calibrated_step(fit, state.rates, score, releases[i], settings)
        else:
            probability = lookout_step(fit, score, settings)
        ready = not math.isnan(own.pit)
        leading = forced or not state.trailing
        _compare(state, values[i], quantiles[i], own.quantiles)
        if ready and leading:
            for k in range(len(LEVELS)):
                quantiles[i, k] = own.quantiles[k]
            pits[i] = own.pit
            if not math.isnan(probability):
                probabilities[i] = probability
        if not math.isnan(values[i]):
            state.serving = ready and (forced or not state.trailing)
