"""Compare recipes for `candles-1m` on later data: python reproduce/walk_forward.py DATA [RECIPE...]

For each year, a recipe trains on all that came before it, and is scored on that year's BTC and ETH:
the pinball loss of the price one minute ahead, over the baseline's. Other coins of the training
weeks would be no test, since a network can learn from the calendar what the market did then.
docs/quality.md says what the data folder holds.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pretrained import CANDLE_FILES, CANDLE_RECIPE, Series, read, with_variants

from tickwatch.detectors import LEVELS, PriceBaseline
from tickwatch.detectors._kernel import Records
from tickwatch.detectors.lstm import CandleLstm
from tickwatch.detectors.lstm.quality import pinball
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.training.lstm.train import Recipe, train_candles

YEARS = (2022, 2023)
WARM_UP = 3 * DAY // MINUTE


class Candidate(NamedTuple):
    recipe: Recipe
    more_coins: bool


# A third of the shipped training, so that all of them take under an hour.
_SHORT = replace(CANDLE_RECIPE, schedule=replace(CANDLE_RECIPE.schedule, epochs=7))
CANDIDATES = {
    "shipped": Candidate(_SHORT, more_coins=False),
    "more-coins": Candidate(_SHORT, more_coins=True),
    "wider": Candidate(replace(_SHORT, design=replace(_SHORT.design, hidden=64)), more_coins=True),
}


def loss(model: CandleLstm, candles: Records) -> float:
    rows, closes = np.zeros(len(candles), np.int64), candles["close"]
    ours = model.step(model.new_states(1), rows, candles, MINUTE)[0]["quantiles"]
    theirs = PriceBaseline().update(closes, steps=candles["time"] // MINUTE)["quantiles"]
    losses = [pinball(np.log(closes), np.log(q), LEVELS)[WARM_UP:] for q in (ours, theirs)]
    return float(np.nanmean(losses[0]) / np.nanmean(losses[1]))


def train(series: Series, recipe: Recipe) -> CandleLstm:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "candles.onnx")
        train_candles(with_variants(series), MINUTE, recipe).save(path)
        return CandleLstm(path)


def main(data: Path, names: list[str]) -> None:
    usual = read(data, *CANDLE_FILES)
    known = {name.partition("-")[0] for name, _ in usual}
    more = [x for x in read(data, "wide-2021-04/*") if x[0].partition("-")[0] not in known]
    print(f"{len(known)} coins, and {len(more)} more")
    for name in names:
        recipe, more_coins = CANDIDATES[name]
        for year in YEARS:
            start = np.datetime64(str(year), "ms").astype(np.int64)
            earlier = [x for x in usual if x[1]["time"][-1] < start]
            model = train(earlier + more if more_coins else earlier, recipe)
            later = [loss(model, rows) for file, rows in usual if file.endswith(f"-{year}")]
            print(f"{name} {year}: {np.mean(later):.4f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("recipes", nargs="*", help=f"default: {' '.join(CANDIDATES)}")
    arguments = parser.parse_args()
    main(arguments.data, arguments.recipes or list(CANDIDATES))
