"""Fit the weights of `PumpModel`, and score them on pumps that were left out of the fit.

    python reproduce/pump_weights.py DATA/pumps

The folder holds minute candles around each pump, and `labels.csv` with the columns `symbol`, `time`
and `file`. A row without a file is another known pump of that coin, and so is no false alarm.

The pumps with a file were labelled by La Morgia et al. (SystemsLab-Sapienza/pump-and-dump-dataset,
MIT); most of the others by them and by Hu et al. The trades are from mmoura-dev/pump-and-dump.
"""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from tickwatch.detectors.patterns.pump import FEATURES, PUMP, PumpModel, run_pump
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.sources.files import read_candles

FOLDS = 5
RIDGE = 0.3
# The schedule may multiply the odds by five at most. Left free it takes more, and organisers
# would need only to start at ten past.
LARGEST_HINT = math.log(5)


@dataclass(frozen=True)
class Pump:
    symbol: str
    candles: np.ndarray
    labelled: np.ndarray  # Bars from 2 minutes before the label to 5 after.
    ordinary: np.ndarray  # Bars after the warm-up that are far from every label.

    def spikes(self, model: PumpModel) -> np.ndarray:
        rows = np.zeros(len(self.candles), np.int64)
        return run_pump(np.zeros(1, PUMP), rows, self.candles, MINUTE, model)

    def without_trades(self) -> "Pump":
        candles = self.candles.copy()
        candles["trades"] = candles["taker_buy_volume"] = np.nan
        return replace(self, candles=candles)

    def off_schedule(self) -> "Pump":
        candles = self.candles.copy()
        candles["time"] += 13 * MINUTE
        return replace(self, candles=candles)


def read_pumps(folder: Path) -> list[Pump]:
    labels = pl.read_csv(folder / "labels.csv", try_parse_dates=True)
    labels = labels.with_columns(pl.col("time").dt.epoch("ms"))
    pumps = []
    for symbol, time, file in labels.drop_nulls("file")["symbol", "time", "file"].rows():
        candles = read_candles([folder / file])[0].rows
        times = candles["time"]
        ordinary = times >= times[0] + (3 * DAY if time > times[0] + 3 * DAY else DAY)
        for label in labels.filter(symbol=symbol)["time"]:
            ordinary &= (times < label - HOUR) | (times > label + 3 * HOUR)
        labelled = (times >= time - 2 * MINUTE) & (times <= time + 5 * MINUTE)
        pumps.append(Pump(symbol, candles, labelled, ordinary))
    return pumps


def fit_weights(pumps: Sequence[Pump]) -> tuple[float, ...]:
    """Ridge logistic regression of each pump's strongest bar against the ordinary spikes."""
    positives, negatives = [], []
    for pump in pumps:
        spikes = pump.spikes(PumpModel())
        near = spikes["features"][pump.labelled[spikes["at"]]]
        strength = near[:, FEATURES.index("rise")] + near[:, FEATURES.index("volume")]
        positives.extend(near[np.argsort(strength)[-1:]])
        negatives.extend(spikes["features"][pump.ordinary[spikes["at"]]])
    x = np.array(positives + negatives)
    y = np.arange(len(x)) < len(positives)
    weights = newton(x, y, np.zeros(len(x)))
    if weights[-1] > LARGEST_HINT:
        weights = np.append(newton(x[:, :-1], y, LARGEST_HINT * x[:, -1]), LARGEST_HINT)
    return tuple(weights.round(3).tolist())


def newton(x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> np.ndarray:
    weights = np.zeros(x.shape[1])
    penalty = np.diag([0.0] + [RIDGE] * (len(weights) - 1))
    for _ in range(30):
        chance = 1 / (1 + np.exp(-(x @ weights + offset)))
        curvature = (x.T * chance * (1 - chance)) @ x + penalty
        weights += np.linalg.solve(curvature, x.T @ (y - chance) - penalty @ weights)
    return weights


def fit(pumps: Sequence[Pump]) -> PumpModel:
    model = PumpModel(fit_weights(pumps), fit_weights([pump.without_trades() for pump in pumps]))
    excesses = []
    for pump in pumps:
        spikes = pump.spikes(model)
        odds = spikes["log_odds"][pump.ordinary[spikes["at"]]]
        excesses.extend(odds[odds >= model.threshold] - model.threshold)
    rate = len(excesses) / sum(pump.ordinary.sum() for pump in pumps)
    return model._replace(rate=float(f"{rate:.2g}"), mean_excess=round(float(np.mean(excesses)), 2))


def score(trials: Sequence[tuple[Pump, PumpModel]]) -> str:
    """Alarms at most 30 minutes apart are one, and so are those where two files overlap."""
    hits, false = 0, set()
    for pump, model in trials:
        spikes = pump.spikes(model)
        at = spikes["at"][spikes["is_pump"]]
        hits += pump.labelled[at].any()
        starts = at[(np.diff(at, prepend=-31) > 30) & pump.ordinary[at]]
        false |= {(pump.symbol, time) for time in pump.candles["time"][starts]}
    f1 = 2 * hits / (hits + len(false) + len(trials))
    return f"found {hits} of {len(trials)}, {len(false)} false alarms, F1 {f1:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    pumps = read_pumps(parser.parse_args().folder)
    print(fit(pumps))

    coins = sorted({pump.symbol for pump in pumps})
    trials = []
    for fold in range(FOLDS):
        left_out = coins[fold::FOLDS]
        model = fit([pump for pump in pumps if pump.symbol not in left_out])
        trials += [(pump, model) for pump in pumps if pump.symbol in left_out]
    print("coins left out:", score(trials))
    print("  without trades and takers:", score([(p.without_trades(), m) for p, m in trials]))
    print("  13 minutes off the schedule:", score([(p.off_schedule(), m) for p, m in trials]))

    pumps.sort(key=lambda pump: pump.candles["time"][pump.labelled][0])
    earlier = fit(pumps[: len(pumps) // 2])
    print("the later half left out:", score([(p, earlier) for p in pumps[len(pumps) // 2 :]]))


if __name__ == "__main__":
    main()
