"""Keeps what forecasts to a day ahead need. `engine/prediction.py` reads it."""

from collections.abc import Iterable
from typing import Self

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.detectors.horizon import HORIZON, prime, run_horizon
from tickwatch.service.engine.stage import Inputs, Outputs, Setup, Stage
from tickwatch.service.schema.series import PRICE
from tickwatch.service.schema.ticks import MINUTE


class Horizon(Stage):
    """One state serves a symbol's price and its volume."""

    name = "horizon"
    metrics = (PRICE,)
    state = HORIZON
    serves_forecasts = True

    @classmethod
    def build(cls, setup: Setup) -> Iterable[Self]:
        return super().build(setup) if setup.interval == MINUTE else []

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        run_horizon(states, rows, inputs.ticks)
        return {}

    def prime(self, states: Records, row: int, hours: Records) -> None:
        prime(states, row, hours)
