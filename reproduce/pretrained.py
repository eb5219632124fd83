"""Train the models that ship with the package: python reproduce/pretrained.py DATA [MODEL...]

docs/quality.md says what the data folder holds.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from paper_data import TEST_START, hourly_counts

from tickwatch.detectors._kernel import Records
from tickwatch.detectors.models import PRETRAINED, Card
from tickwatch.service.schema.ticks import HOUR, MINUTE
from tickwatch.service.sources.files import read_candles
from tickwatch.training.afca import Settings, train_afca
from tickwatch.training.fitting import Schedule
from tickwatch.training.lstm.train import (
    CANDLE_DESIGN,
    VALUE_DESIGN,
    Recipe,
    train_candles,
    train_values,
)

# Nothing from 2024 or from basket-2023-04, nor SUSHIBTC and USDCUSDT: those are for scoring.
CANDLE_FILES = (
    "klines/BTCUSDT-1m-202[123].parquet",
    "klines/ETHUSDT-1m-202[23].parquet",
    "klines/BRDBTC-1m-2021-04.parquet",
    "basket-2021-05/*.parquet",
    "alts-2021-04/*.parquet",
)
CANDLE_RECIPE = Recipe(
    design=CANDLE_DESIGN,
    schedule=Schedule(epochs=20, steps=500, patience=20, learning_rate=6e-3, weight_decay=0.01),
    batch=48,
    validation_share=0.1,
)
AFCA_HELD_OUT_FROM = np.datetime64("2022-10-01", "ms").astype(np.int64)
PRICES = ("open", "high", "low", "close")


Series = list[tuple[str, Records]]


def read(data: Path, *patterns: str) -> Series:
    files = [file for pattern in patterns for file in sorted(data.glob(pattern))]
    return [(file.stem, read_candles([file])[0].rows) for file in files]


def coarsen(candles: Records, rng: np.random.Generator) -> Records:
    """The same market with a coarser tick and minutes without trades, which real files lack."""
    tick = np.abs(np.diff(candles["close"])).mean() * np.exp(rng.uniform(-1, 2))
    activity = np.sqrt(candles["volume"] / candles["volume"].mean()) * np.exp(rng.uniform(-2, 2))
    traded = rng.random(len(candles)) < -np.expm1(-activity)
    last_trade = np.maximum.accumulate(np.where(traded, np.arange(len(candles)), 0))
    thin = candles.copy()
    for name in PRICES:
        price = np.where(traded, candles[name], candles["close"][last_trade])
        thin[name] = np.round(price / tick) * tick
    thin["volume"] *= traded
    return thin


def strip(candles: Records, *, wicks: bool) -> Records:
    """The same market as a file without volume gives it, or one with closes alone."""
    bare = candles.copy()
    bare["volume"] = np.nan
    if not wicks:
        bare["high"] = bare["low"] = bare["close"]
    return bare


def with_variants(series: Series) -> Series:
    """The series, then coarser and barer copies of stretches of the first few."""
    rng, variants = np.random.default_rng(0), []
    for number, (name, candles) in enumerate(series[:16]):
        start = rng.integers(max(len(candles) - 20_000, 1))
        some = candles[start : start + 20_000]
        variants.append((name, coarsen(some, rng)))
        if number < 6:
            variants.append((name, strip(some, wicks=number % 2 == 0)))
    return series + variants


def candles_1m(data: Path, out: Path) -> Card:
    series = with_variants(read(data, *CANDLE_FILES))
    return train_candles(series, MINUTE, CANDLE_RECIPE, print).save(out)


def counts_1h(data: Path, out: Path) -> Card:
    series = []
    for chain in ("bitcoin", "ethereum"):
        times, counts = hourly_counts(data, chain)
        end = min(len(times) * 9 // 10, TEST_START)
        series.append((f"{chain}-hourly", times[:end], counts[:end]))
    schedule = Schedule(epochs=15, patience=15, learning_rate=8e-3, weight_decay=0.01)
    recipe = Recipe(design=VALUE_DESIGN, schedule=schedule, validation_share=0.1)
    return train_values(series, HOUR, recipe, print).save(out)


def afca(folders: list[str], data: Path, out: Path) -> Card:
    coins = read_candles([data / folder for folder in folders])
    basket = {coin.symbol: coin.rows[coin.rows["time"] < AFCA_HELD_OUT_FROM] for coin in coins}
    return train_afca(basket, coins[0].interval, out, Settings())


MODELS = {
    "candles-1m": candles_1m,
    "counts-1h": counts_1h,
    "afca-1h": partial(afca, ["hourly"]),
    "afca-1m": partial(afca, ["basket-2021-05", "alts-2021-04"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", nargs="*", help=f"default: {' '.join(MODELS)}")
    parser.add_argument("--out", type=Path, default=PRETRAINED)
    arguments = parser.parse_args()
    for model in arguments.models or MODELS:
        card = MODELS[model](arguments.data, arguments.out / f"{model}.onnx")
        print(model, card.validation)
