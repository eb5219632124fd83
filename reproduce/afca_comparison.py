"""The AF-CA paper's comparison of layers and depths, on the 20 hourly coins split 70/15/15.

    python reproduce/afca_comparison.py DATA [--form published|served] [--seeds N] [--flags OUT.csv]

Prints a Markdown table. `--flags` writes each test hour that the 1% and 5% rules flag for BTC and
ETH.
"""

import argparse
import functools
import itertools
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import polars as pl

from tickwatch.detectors._kernel import Floats
from tickwatch.detectors.afca import Afca, extreme_residuals
from tickwatch.service.evaluation.afca import explained, market_beta_fits, score_basket
from tickwatch.service.schema.ticks import Candles
from tickwatch.service.sources.files import read_candles
from tickwatch.training.afca import Architecture, Settings, train_afca
from tickwatch.training.afca.layers import LayerKind
from tickwatch.training.afca.published import SEEDS, fit_published, split_bars
from tickwatch.training.fitting import Schedule

SHOWN = ("BTCUSDT", "ETHUSDT")
SERVED_SCHEDULE = Schedule(epochs=6, patience=10, learning_rate=1e-2)


def common_bars(basket: list[Candles]) -> list[Candles]:
    times = functools.reduce(np.intersect1d, [coin.rows["time"] for coin in basket])
    return [replace(coin, rows=coin.rows[np.isin(coin.rows["time"], times)]) for coin in basket]


def published_fits(basket: list[Candles], layer: LayerKind, depth: int, seeds: int) -> Floats:
    return fit_published([coin.rows for coin in basket], layer, depth, seeds=seeds)


def served_fits(basket: list[Candles], layer: LayerKind, depth: int, seeds: int) -> Floats:
    validation, test = split_bars(len(basket[0].rows))
    settings = Settings(
        architecture=Architecture(layer=layer, depth=depth),
        schedule=SERVED_SCHEDULE,
        members=seeds,
        validation_share=1 - validation / test,
    )
    before_test = {coin.symbol: coin.rows[:test] for coin in basket}
    with tempfile.TemporaryDirectory() as folder:
        train_afca(before_test, basket[0].interval, Path(folder, "model"), settings)
        return score_basket(Afca(Path(folder, "model")), basket)[1]["fit"][test:]


def flagged_hours(times: Floats, moves: Floats, fits: Floats) -> pl.DataFrame:
    residuals = moves - fits
    hours = {
        "time": times.astype("datetime64[ms]"),
        "move": moves,
        "residual": residuals,
        "in_1_percent": extreme_residuals(residuals, 0.01),
        "among_largest_moves": extreme_residuals(moves, 0.01),
    }
    return pl.DataFrame(hours).filter(extreme_residuals(residuals, 0.05))


def summary(hours: pl.DataFrame) -> str:
    rarest = hours.filter("in_1_percent").sort(pl.col("residual").abs())
    shared, largest = rarest["among_largest_moves"].sum(), rarest["time"][-1]
    return f"{shared} of {len(rarest)} | {largest:%d %b %H:%M}"


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--form", choices=["published", "served"], default="published")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--flags", type=Path)
    args = parser.parse_args()
    fits_of = published_fits if args.form == "published" else served_fits

    basket = common_bars(read_candles([args.data / "hourly"]))
    symbols, test = (
        [coin.symbol for coin in basket],
        slice(split_bars(len(basket[0].rows))[1], None),
    )
    prices = np.log(np.stack([coin.rows["close"] for coin in basket], axis=1))
    history = np.diff(prices, axis=0, prepend=prices[:1])
    times, moves = basket[0].rows["time"][test], history[test]
    flags = []

    def report(model: str, fits: Floats) -> None:
        cells = [model, f"{explained(moves, fits):.4f}"]
        for symbol in SHOWN:
            hours = flagged_hours(times, *(x[:, symbols.index(symbol)] for x in (moves, fits)))
            cells.append(summary(hours))
            flags.append(hours.with_columns(model=pl.lit(model), symbol=pl.lit(symbol)))
        print(f"| {' | '.join(cells)} |", flush=True)

    print(f"{len(times)} test hours from {times[:1].astype('datetime64[ms]')[0]}\n")
    print("| Model | Test R² | BTC: also largest moves | BTC: top | ETH: the same | ETH: top |")
    print("|---" * 6 + "|")
    report("market beta", market_beta_fits(history)[test])
    for layer, depth in itertools.product(get_args(LayerKind), range(4)):
        report(f"{layer} CA{depth}", fits_of(basket, layer, depth, args.seeds))
    if args.flags:
        pl.concat(flags).write_csv(args.flags)


if __name__ == "__main__":
    main()
