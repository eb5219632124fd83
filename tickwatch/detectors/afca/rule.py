"""The paper's own rule for anomalies, which the service replaces by the tail model."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tickwatch.detectors._detector import require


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
