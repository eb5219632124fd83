"""What the baseline, lookout and SCUSUM cost per observation on one core, beside their peers.

Usage: python benchmarks/kernels.py [CANDLE_FILE...]. Without files, it uses made-up candles.
The peers need `pip install river libspot`.
"""

import sys
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

import libspot
import numpy as np
from river import anomaly, drift

from tickwatch.detectors import Lookout, PriceBaseline, Scusum, VolumeBaseline
from tickwatch.detectors.lookout import TAIL_SHARE, LookoutSettings
from tickwatch.service.sources.files import read_candles

ROUNDS = 9
BATCH = 20_000
PEER_POINTS = 40_000
SPOT_HISTORY = 50_000  # Enough to fill its ring of excesses.
RATE = 1e-3


def closes_and_volumes(files: list[str]) -> tuple[np.ndarray, np.ndarray]:
    if files:
        rows = np.concatenate([part.rows for part in read_candles([Path(f) for f in files])])
        return rows["close"].copy(), rows["volume"].copy()
    random = np.random.default_rng(0)
    returns = 0.0005 * random.standard_t(4, 500_000)
    return np.round(30_000 * np.exp(np.cumsum(returns)), 2), random.lognormal(size=len(returns))


def seconds_each(step: Callable, inputs: list, points: int) -> float:
    started = time.process_time()
    deque(map(step, inputs), maxlen=0)
    return (time.process_time() - started) / points


def ours(kind: Callable, values: np.ndarray) -> float:
    batches = [values[at : at + BATCH] for at in range(0, len(values), BATCH)]
    return seconds_each(kind().update, batches, len(values))


def river(returns: np.ndarray) -> float:
    scorer = anomaly.QuantileFilter(anomaly.GaussianScorer(), q=1 - RATE)
    shifts = drift.PageHinkley()

    def step(value: float) -> None:
        scorer.classify(scorer.score_one(None, value))
        scorer.learn_one(None, value)
        shifts.update(value)

    return seconds_each(step, returns[:PEER_POINTS].tolist(), PEER_POINTS)


def spot(history: np.ndarray, scores: np.ndarray, **options: float) -> float:
    detector = libspot.Spot(RATE, discard_anomalies=False, **options)
    detector.fit(history)
    return seconds_each(detector.step, scores.tolist(), len(scores))


def main() -> None:
    closes, volumes = closes_and_volumes(sys.argv[1:])
    scored = PriceBaseline().update(closes)
    scored = scored[np.isfinite(scored["error"])]
    if len(scored) < SPOT_HISTORY + PEER_POINTS:
        sys.exit(f"give at least {SPOT_HISTORY + PEER_POINTS:,} candles")
    errors, surprisals = scored["error"].copy(), scored["surprisal"].copy()
    history, scores = surprisals[:SPOT_HISTORY], surprisals[SPOT_HISTORY:][:PEER_POINTS]
    alike = {"level": 1 - TAIL_SHARE, "max_excess": int(LookoutSettings().memory)}
    jobs = {
        "baseline on prices": partial(ours, PriceBaseline, closes),
        "baseline on volumes": partial(ours, VolumeBaseline, volumes),
        "lookout": partial(ours, Lookout, surprisals),
        "SCUSUM": partial(ours, Scusum, errors),
        "river": partial(river, errors),
        "libspot, our level and memory": partial(spot, history, scores, **alike),
        "libspot, its own defaults": partial(spot, history, scores),
        # Under its threshold, a step is one comparison in C.
        "libspot, the Python call": partial(spot, history, scores * 0, **alike),
    }
    # Taking turns, all meet the same load; each one's best round is the least disturbed.
    rounds = [[job() for job in jobs.values()] for _ in range(ROUNDS)]
    costs = np.min(rounds, axis=0) * 1e6
    price, _, lookout, scusum, by_river, by_spot, by_default_spot, call = costs
    together = price + lookout + scusum

    print(f"{len(closes):,} observations; CPU time for each, best of {ROUNDS} rounds")
    for name, cost in [*zip(jobs, costs, strict=True), ("the three on prices", together)]:
        print(f"{name:32}{cost:.3f} µs")
    print(f"The three run at {by_river / together:.1f} times the rate of river's three.")
    for name, cost in [("our level and memory", by_spot), ("its own defaults", by_default_spot)]:
        print(
            f"Lookout runs at {cost / lookout:.1f} times the rate of libspot with {name}, "
            f"{call / cost:.1%} of whose time is the Python call."
        )


if __name__ == "__main__":
    main()
