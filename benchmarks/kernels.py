"""What the baseline, lookout and SCUSUM cost per observation, on one core.

Usage: python benchmarks/kernels.py [CANDLE_FILE...]. Without files, it uses made-up prices.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tickwatch.detectors import Lookout, PriceBaseline, Scusum
from tickwatch.service.feeds.files import read_candles

REPEATS = 7
BATCH = 50_000


def prices(files: list[str]) -> np.ndarray:
    if files:
        return np.concatenate([c.rows["close"] for c in read_candles([Path(f) for f in files])])
    returns = 0.0005 * np.random.default_rng(0).standard_t(4, 1_000_000)
    return np.round(30_000 * np.exp(np.cumsum(returns)), 2)


def microseconds_each(detector_type: Callable, values: np.ndarray) -> float:
    """The best of several runs, which is the one least disturbed by other work."""
    runs = []
    for _ in range(REPEATS):
        detector, started = detector_type(), time.perf_counter()
        for at in range(0, len(values), BATCH):
            detector.update(values[at : at + BATCH])
        runs.append(time.perf_counter() - started)
    return min(runs) / len(values) * 1e6


def main() -> None:
    closes = prices(sys.argv[1:])
    scored = PriceBaseline().update(closes)
    costs = {
        "baseline, with 7 quantiles": microseconds_each(PriceBaseline, closes),
        "lookout": microseconds_each(Lookout, scored["surprisal"].copy()),
        "SCUSUM": microseconds_each(Scusum, scored["error"].copy()),
    }
    print(f"{len(closes):,} observations")
    for name, cost in {**costs, "together": sum(costs.values())}.items():
        print(f"{name:28}{cost:.3f} µs")


if __name__ == "__main__":
    main()
