"""What all networks' inputs share: their layout, and the averages and bounds that scale them."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Ints, Record, Records, formula
from tickwatch.detectors.averages import learn_averages

Singles: TypeAlias = NDArray[np.float32]

MINUTES_PER_WEEK = 7 * 24 * 60
WARM_UP = 48


class Prepared(NamedTuple):
    """A row for each usable observation, as the network takes it in serving and training."""

    inputs: Singles  # Known once the observation is.
    hints: Singles  # Known a horizon before it.
    frames: Records  # One column per metric: known before it, but for `actual`.
    kept: Ints  # Its position among the observations that were offered.
    times: Ints


def minute_of_week(times: Ints) -> Ints:
    return times // 60_000 % MINUTES_PER_WEEK


def levels_of(frames: Records) -> Singles:
    """How many scales the first metric's centre is above zero, for the Poisson approximation."""
    first = frames[..., :1]
    levels: Singles = np.clip(first["centre"] / first["scale"], -1e6, 1e6).astype(np.float32)
    return levels


def checked_rows(
    rows: ArrayLike, states: Records, layout: np.dtype[np.void], *columns: NDArray[Any]
) -> Ints:
    """`rows` as an array. Raises `ValueError` where a kernel would read out of bounds."""
    owners = np.ascontiguousarray(rows, np.int64)
    require(states.ndim == 1 and states.dtype == layout, "the states are not this model's")
    require(owners.ndim == 1, "rows must have one dimension")
    require(all(x.shape == owners.shape for x in columns), "there must be one row per observation")
    require(bool(((owners >= 0) & (owners < len(states))).all()), "a row has no state")
    return owners


@formula
def learn(averages: Record, value: float) -> None:
    """Update three running averages. Inputs are measured against the medium one."""
    learn_averages(averages, value, (1 / 10, 1 / 80, 1 / 1500))


@formula
def log_size(size: float) -> float:
    """A size in units of its scale, as an input: near 0 for 1, and bounded."""
    return math.log(0.1 + min(size, 1000.0))


@formula
def squash(x: float) -> float:
    """A signed input: nearly linear up to 2 or so, and within ±8."""
    return 8 * x / (8 + abs(x)) if abs(x) < 1e9 else math.copysign(8.0, x)
