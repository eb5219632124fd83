"""Observations as the network takes them, in serving and in training alike."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Ints, Records

Singles: TypeAlias = NDArray[np.float32]

MINUTES_PER_WEEK = 7 * 24 * 60


class Prepared(NamedTuple):
    """One row for each observation that could be used."""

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
    """`rows` as an array, once it is sure that kernels, which check no bounds, can follow it."""
    owners = np.ascontiguousarray(rows, np.int64)
    require(states.ndim == 1 and states.dtype == layout, "the states are not this model's")
    require(owners.ndim == 1, "rows must have one dimension")
    require(all(x.shape == owners.shape for x in columns), "there must be one row per observation")
    require(bool(((owners >= 0) & (owners < len(states))).all()), "a row has no state")
    return owners
