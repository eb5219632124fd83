"""A forecast's steps as JSON, fast enough that a day of them costs little more than an hour."""

from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from tickwatch.detectors._kernel import Ints
from tickwatch.service.api.freshness import Clock
from tickwatch.service.engine.prediction import Prediction
from tickwatch.service.schema.bodies import Step
from tickwatch.service.schema.times import iso, later


class Shape(NamedTuple):
    """What a request wants of a forecast."""

    horizon: int
    every: int
    levels: tuple[float, ...]
    extremes: bool

    @property
    def size(self) -> int:
        """How many numbers it takes."""
        return -(-self.horizon // self.every) * len(self.levels) * (3 if self.extremes else 1)

    def steps(self) -> Ints:
        return np.minimum(
            np.arange(self.every, self.horizon + self.every, self.every), self.horizon
        )


def encode_steps(made: Prediction, shape: Shape, clock: Clock) -> msgspec.Raw:
    """A list of `Step`."""
    tables = [made.forecast.quantiles(shape.levels)]
    if shape.extremes and made.fan:
        tables += [made.fan.lowest(shape.levels), made.fan.highest(shape.levels)]
    by_level = _by_level(shape.levels)
    columns = (map(by_level, *table.T.tolist()) for table in tables)
    times = map(iso, made.times) if made.times else _times(clock.last_time, clock.interval, shape)
    return msgspec.Raw(msgspec.json.encode(list(map(Step, times, *columns))))


@lru_cache(64)
def _by_level(levels: tuple[float, ...]) -> Any:
    """A struct that is written like a dict from level to value, and is far quicker to make."""
    names = {f"q{k}": repr(level) for k, level in enumerate(levels)}
    return msgspec.defstruct("Quantiles", list(names), rename=names, gc=False)


@lru_cache(16)
def _times(last: int, interval: int, shape: Shape) -> list[str]:
    return [_iso(later(last, interval, step)) for step in shape.steps().tolist()]


# From one minute to the next, all of a forecast's times but one stay the same.
_iso = lru_cache(4096)(iso)
