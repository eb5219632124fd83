"""Measures of a probabilistic forecast, for model cards and for `tickwatch evaluate`."""

import numpy as np

from tickwatch.detectors._kernel import Floats

# Twice the mean pinball loss over these levels is the CRPS, to within 0.1% for a Normal.
CRPS_LEVELS = (np.arange(50) + 0.5) / 50
TAILS = np.arange(5, 46) / 100


def pinball(actual: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """The loss of each outcome, averaged over the levels, which are the last axis."""
    miss = actual[..., None] - quantiles
    return np.asarray(np.maximum(levels * miss, (levels - 1) * miss).mean(axis=-1))


def tail_shares(pits: Floats) -> tuple[Floats, Floats]:
    """The posterior forecast check: the shares of outcomes in each lower and upper tail."""
    known = np.sort(pits[~np.isnan(pits)])
    count = len(known) or np.nan
    return known.searchsorted(TAILS) / count, 1 - known.searchsorted(1 - TAILS, "right") / count


def tail_error(pits: Floats) -> float:
    """Taylor and Wong's T: how far the tails' shares are from their promise, summed."""
    return float(np.abs(np.array(tail_shares(pits)) - TAILS).sum())


def coverage(pits: Floats, band: float = 0.9) -> float:
    known = pits[~np.isnan(pits)]
    return float(np.mean(np.abs(known - 0.5) <= band / 2)) if len(known) else np.nan


def pool(pits: Floats) -> Floats:
    """Each row's mean PIT over all forecasts of it, given (step ahead, consecutive origin).

    Rows at the two ends, which fewer forecasts reach, are left out.
    """
    steps, origins = pits.shape
    count = max(origins - steps + 1, 0)
    return np.asarray(np.mean([pits[k, steps - 1 - k :][:count] for k in range(steps)], axis=0))
