"""The paper's own rule for anomalies: a fixed share of each coin's residuals, the largest."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tickwatch.detectors._detector import FLAGGED, require
from tickwatch.detectors._kernel import Floats, Ints, Record, Records, formula, kernel, record

# A histogram of the residuals' sizes, in bins that are even in the logarithm, from 1e-7 to 9.
_BINS, _BINS_PER_LOG, _SMALLEST = 128, 7.0, 1e-7
FIXED_SHARE = record(seen="i8", counts=("u4", _BINS))


def extreme_residuals(residuals: ArrayLike, share: float = 0.01) -> NDArray[np.bool_]:
    """Flag the largest `share` of one coin's residuals by size; the paper uses 1% and 5%.

    It looks at the whole sample, so it is not causal, and it flags as much of a calm month as of
    a wild one. NaN is never flagged.

    >>> extreme_residuals([0.1, -3.0, 0.2, float("nan"), -0.1], share=0.25).tolist()
    [False, True, False, False, False]
    """
    require(0 < share < 1, "share must be between 0 and 1")
    sizes = np.abs(np.asarray(residuals, dtype=np.float64))
    known = sizes[~np.isnan(sizes)]
    return sizes > (np.quantile(known, 1 - share) if len(known) else np.inf)


@formula
def _fixed_share_step(state: Record, residual: float, share: float) -> float:
    if not math.isfinite(residual):
        return math.nan
    position = min(math.log(max(abs(residual) / _SMALLEST, 1.0)) * _BINS_PER_LOG, _BINS - 1.0)
    own, seen = int(position), state.seen
    larger = state.counts[own] * (own + 1 - position)
    for k in range(own + 1, _BINS):
        larger += state.counts[k]
    state.counts[own] += 1
    state.seen += 1
    if seen * share < 1:
        return math.nan
    return FLAGGED if larger < share * seen else 1.0


@kernel
def run_fixed_share(states: Records, rows: Ints, residuals: Floats, share: float) -> Floats:
    """`extreme_residuals` for a stream: rank `residuals[i]` among the past of `states[rows[i]]`.

    Gives `FLAGGED` for one in the largest `share`, and 1 for any other. It gives NaN for a
    residual that is not finite, and for a coin's first 1 / `share`. A fresh state is all zeros.
    """
    flags = np.empty(len(rows))
    for i in range(len(rows)):
        flags[i] = _fixed_share_step(states[rows[i]], residuals[i], share)
    return flags
