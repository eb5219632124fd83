"""`tickwatch replay` as a whole process, beside river's HalfSpaceTrees, and as files grow.

Usage: python -m benchmarks.replay [CANDLE_FILE...]. Without files, it uses made-up candles.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np
import polars as pl
from river import anomaly

from benchmarks.rig import TICKWATCH, Walk
from tickwatch.service.sources.files import read_candles

ROUNDS, PEER_POINTS, FILE_MINUTES = 3, 50_000, 250_000


class Cost(NamedTuple):
    seconds: float
    cores: float
    megabytes: float


def run(*words: object) -> Cost:
    started = perf_counter()
    # By way of a shell: a child of this process would inherit its peak of memory.
    child = subprocess.Popen(
        ["sh", "-c", '"$@"; exit', "sh", *TICKWATCH, *map(str, words)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    with child.stderr:
        said = child.stderr.read()
    _, status, usage = os.wait4(child.pid, 0)
    seconds, child.returncode = perf_counter() - started, status
    assert status == 0, said.decode()
    return Cost(seconds, (usage.ru_utime + usage.ru_stime) / seconds, usage.ru_maxrss / 1024)


def best(*words: object) -> Cost:
    return min(run(*words) for _ in range(ROUNDS))


def write_market(folder: Path, coins: int, minutes: int) -> Path:
    folder.mkdir()
    walk = Walk(coins)
    for part in range(0, minutes, FILE_MINUTES):
        rows = walk.next(min(FILE_MINUTES, minutes - part))
        for k, symbol in enumerate(walk.symbols):
            frame = pl.DataFrame({name: rows[name][:, k].copy() for name in rows.dtype.names})
            frame.write_parquet(folder / f"{symbol}-{part}.parquet")
    return folder


def half_space_trees(closes: np.ndarray) -> float:
    """Seconds a point."""
    returns = np.diff(np.log(closes[: PEER_POINTS + 1])).tolist()
    trees, started = anomaly.HalfSpaceTrees(limits={"r": (-0.01, 0.01)}, seed=0), perf_counter()
    for value in returns:
        trees.score_one({"r": value})
        trees.learn_one({"r": value})
    return (perf_counter() - started) / len(returns)


def beside_river(files: list[Path]) -> None:
    coins = read_candles(files)
    observations = 2 * sum(len(coin.rows) for coin in coins)
    peer = min(half_space_trees(coins[0].rows["close"]) for _ in range(ROUNDS))
    print(f"HalfSpaceTrees: {1e6 * peer:.1f} µs a point")
    for forecaster in ("baseline", "lstm"):
        cost = best("replay", *files, "--forecaster", forecaster)
        each = cost.seconds / observations
        print(
            f"replay, {forecaster}: {observations:,} observations in {cost.seconds:.2f} s on "
            f"{cost.cores:.1f} cores, {1e6 * each:.2f} µs each: {peer / each:.1f} times its rate"
        )


def main(files: list[Path]) -> None:
    print(f"tickwatch --help: {best('--help').seconds:.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        for millions in (4, 40):
            market = write_market(Path(scratch, str(millions)), 4, millions * 250_000)
            cost = run("replay", market, "--forecaster", "baseline")
            print(f"{millions} million candles: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB")
        cost = best("replay", write_market(Path(scratch, "many"), 20, 100_000))
        print(
            f"20 symbols, all models: {cost.seconds / 2:.1f} µs a candle on {cost.cores:.1f} cores"
        )
        beside_river(files or [write_market(Path(scratch, "one"), 1, 1_800_000)])


if __name__ == "__main__":
    main(list(map(Path, sys.argv[1:])))
