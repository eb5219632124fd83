"""The reconstruction mode's verdict on a past stretch."""

from dataclasses import dataclass, field

import numpy as np

from tickwatch.detectors._kernel import Floats, Records
from tickwatch.detectors.lstm import Reconstructor
from tickwatch.detectors.lstm.quality import tail_error
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.times import iso


@dataclass(frozen=True, slots=True)
class Hindsight:
    """`outside` holds the times of the points outside the credible interval, furthest first."""

    series: str
    model: str
    points: int
    tail_error: float
    credible: float
    outside: list[str]
    pits: Floats = field(repr=False)


def look_back(
    name: str, model: Reconstructor, series: str, points: Records, credible: float
) -> Hindsight:
    try:
        pits = model.pits(points["time"], points["value"])
    except ValueError as error:
        raise InputError(f"{series}: {error}") from None
    distance = np.nan_to_num(np.abs(pits - 0.5))
    furthest = np.argsort(-distance, kind="stable")[: np.count_nonzero(distance > credible / 2)]
    outside = list(map(iso, points["time"][furthest].tolist()))
    return Hindsight(series, name, len(pits), tail_error(pits), credible, outside, pits)
