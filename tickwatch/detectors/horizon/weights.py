"""The horizon model's fitted numbers. `reproduce/horizon_weights.py` writes the file."""

import functools
import json
from pathlib import Path

import numpy as np

from tickwatch.detectors._kernel import Records, record
from tickwatch.detectors.horizon.state import KNOTS

FILE = Path(__file__).with_name("weights.json")
PRICE_INPUTS = 12
VOLUME_INPUTS = 7
# The three distances from the last price: of the close, on either side, and of the extremes.
CLOSE, LOWEST, HIGHEST = range(3)

WEIGHTS = record(
    # Log effects of each hour of the week, from Monday 00:00 UTC, and of each minute of the hour.
    range_calendar=("f8", 168),
    volume_calendar=("f8", 168),
    volume_by_minute=("f8", 60),
    price=("f8", (len(KNOTS), PRICE_INPUTS)),
    # A distance is scale × factor × |t| ** power, where t is a Student t(4).
    factor=("f8", (len(KNOTS), 3)),
    power=("f8", (len(KNOTS), 3)),
    # The power grows by `calm` for each factor of e that the scale is below the `typical` one.
    calm=("f8", len(KNOTS)),
    typical=("f8", len(KNOTS)),
    # The mean size of the close's move and of the range, in scales.
    usual=("f8", (len(KNOTS), 2)),
    volume=("f8", (len(KNOTS), VOLUME_INPUTS)),
    # Log volume is logistic, with a squared scale of a + b × scatter².
    volume_spread=("f8", (len(KNOTS), 2)),
)


@functools.cache
def shipped() -> Records:
    """The weights that come with the package, as an array of one record."""
    stored, weights = json.loads(FILE.read_text()), np.zeros(1, WEIGHTS)
    for name in WEIGHTS.names or ():
        weights[name][0] = stored[name]
    return weights
