"""Fit the prior of the large-move detector, and print it for `detectors/moves/prior.py`.

    python reproduce/moves_prior.py DATA

Each group of files has the same weight, so that neither the years of two coins nor the few weeks
of many decide alone. Everything from 2024 on, SUI and the other baskets are kept for scoring.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tickwatch.detectors._kernel import Floats, Records
from tickwatch.detectors.moves import MOVES, SPANS, MovesSettings, run_moves
from tickwatch.detectors.moves.prior import PRIOR, Prior
from tickwatch.detectors.moves.step import BLOCK, TAIL_SHARE
from tickwatch.service.sources.files import read_candles

GROUPS = (
    ["klines/BTCUSDT-1m-202[123].parquet"],
    ["klines/ETHUSDT-1m-202[23].parquet"],
    ["basket-2021-05/*", "alts-2021-04/*"],
)
DAY = 1440
WARM_UP = 3 * DAY


def scales(candles: Records) -> Floats:
    rows = np.zeros(len(candles), np.int64)
    return run_moves(np.zeros(1, MOVES), rows, candles, MovesSettings())["scale"].astype(float)


def highest_before(values: Floats, bars: int) -> Floats:
    """The maximum of the `bars` values before each, by doubling."""
    highest, held = np.r_[values[0], values[:-1]], 1
    while held < bars:
        step = min(held, bars - held)
        highest[step:] = np.maximum(highest[step:], highest[:-step])
        held += step
    return np.asarray(highest, np.float64)


def sizes(candles: Records) -> Iterator[Floats]:
    """Each bar's move over each window, and then its wick."""
    high, low, close = (np.log(candles[name]) for name in ("high", "low", "close"))
    for span in SPANS:
        yield np.maximum(highest_before(close, span) - low, high + highest_before(-close, span))
    below = np.minimum(-highest_before(-close, 60), close) - low
    yield np.maximum(below, high - np.maximum(highest_before(close, 60), close))


def peaks(values: Floats, bars: int) -> Floats:
    whole = values[WARM_UP:][: (len(values) - WARM_UP) // bars * bars]
    return np.asarray(np.nan_to_num(whole).reshape(-1, bars).max(axis=1), np.float64)


def pooled_quantile(groups: Sequence[Floats], level: float) -> float:
    weights = np.concatenate([np.full(len(group), 1 / len(group)) for group in groups])
    return float(np.quantile(np.concatenate(groups), level, weights=weights, method="inverted_cdf"))


def block_peaks(candles: Records, prior: Prior) -> Floats:
    """The highest score of each block, as the detector's tail is given them."""
    state, found = np.zeros(1, MOVES), []
    # A low threshold has the detector follow every move that could be in the tail.
    settings = MovesSettings(prior=prior._replace(threshold=0.2, tail_scale=1e-6))
    starts = np.flatnonzero(np.diff(candles["time"] // (BLOCK * 60_000))) + 1
    for block in np.split(candles, starts):
        run_moves(state, np.zeros(len(block), np.int64), block, settings)
        found.append(state["block_peak"][0])
        state["block_peak"] = 0  # Unlearned, so that the threshold stays low.
    return np.array(found[WARM_UP // BLOCK :])


def fit(groups: Sequence[Sequence[Records]]) -> Prior:
    usual, daily = [], []
    for coins in groups:
        scale = [scales(coin) for coin in coins]
        usual.append(np.log(np.concatenate([each[WARM_UP:] for each in scale])).mean())
        by_coin = [
            [peaks(size / each, DAY) for size in sizes(coin)]
            for coin, each in zip(coins, scale, strict=True)
        ]
        daily.append([np.concatenate(window) for window in zip(*by_coin, strict=True)])
    reach = [pooled_quantile(window, 1 - 1 / 14) for window in zip(*daily, strict=True)]
    prior = PRIOR._replace(
        scale=round(float(np.exp(np.mean(usual))), 4), reach=tuple(round(r, 2) for r in reach)
    )

    # The generalised Pareto through the scores of once in 1, 6 and 36 days.
    scores = [np.concatenate([block_peaks(coin, prior) for coin in coins]) for coins in groups]
    first, second, third = (pooled_quantile(scores, 1 - TAIL_SHARE / days) for days in (1, 6, 36))
    shape = float(np.log((third - second) / (second - first)) / np.log(6))
    tail_scale = (second - first) * shape / (6**shape - 1)
    return prior._replace(
        threshold=round(first, 3), tail_scale=round(tail_scale, 3), shape=round(shape, 3)
    )


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    groups = []
    for patterns in GROUPS:
        coins = read_candles(sorted(path for pattern in patterns for path in data.glob(pattern)))
        groups.append([coin.rows for coin in coins if len(coin.rows) > 2 * WARM_UP])
    print(fit(groups))


if __name__ == "__main__":
    main()
