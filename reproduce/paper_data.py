"""The hourly transaction counts of Taylor and Wong's paper, and where it splits Bitcoin's."""

from pathlib import Path

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints

VALIDATION_START, TEST_START = 51_025, 65_604


def hourly_counts(data: Path, chain: str) -> tuple[Ints, Floats]:
    file = data / "chain" / f"{chain}-hourly.csv"
    seconds, counts = np.loadtxt(file, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    return seconds.astype(np.int64) * 1000, counts
