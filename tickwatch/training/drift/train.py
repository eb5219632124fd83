"""The paper's study: search the lags and σ, train once, and compare with retraining every bar."""

import itertools
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from tickwatch.detectors._kernel import Floats, Ints
from tickwatch.detectors.drift.lags import FEATURES, MOST_LAGS
from tickwatch.detectors.models import Card, DataSpan
from tickwatch.training.drift.fit import Bars, DriftNetwork, DriftRecipe, Fitted, fit_drift
from tickwatch.training.export import export_model
from tickwatch.training.fitting import TrainingError

_LEAST_ROWS = 100

OnFit = Callable[[int, int], None]


@dataclass(frozen=True, slots=True)
class Pair:
    """Two prices at the target's times. `driver_closes` is NaN where it is unknown."""

    target: str
    driver: str
    interval: int
    times: Ints
    closes: Floats
    driver_closes: Floats


@dataclass(frozen=True, slots=True)
class TrainedDrift:
    network: DriftNetwork
    card: Card

    def save(self, path: Path) -> Card:
        width, scale = self.network.lags + 1, self.network.driver_scale
        return export_model(
            self.network,
            path,
            self.card,
            example=lambda size: {"returns": scale * torch.randn(size, width)},
            outputs=("drift",),
            dynamic_axes={"returns": {0: "bar"}, "drift": {0: "bar"}},
        )


def skill(drifts: Tensor, bars: Bars) -> float:
    """The share of a random walk's squared error that the drifts remove. 0 is no skill."""
    return float(1 - ((bars.returns - drifts) ** 2).sum() / (bars.returns**2).sum())


def train_drift(
    pair: Pair, recipe: DriftRecipe, *, walk_forward: bool = False, on_fit: OnFit | None = None
) -> TrainedDrift:
    """The best model on validation data. The last `test_rows` bars only score it.

    `on_fit(done, total)` is called after each of the many fits.
    """
    bars = _bars(pair, recipe)
    known, test = bars.rows(None, -recipe.test_rows), bars.rows(-recipe.test_rows, None)
    grid = list(itertools.product(recipe.lags, recipe.noises))
    done, total = itertools.count(1), len(grid) + walk_forward * recipe.test_rows

    def fit_one(rows: Bars, lags: int, noise: float) -> Fitted:
        fitted = fit_drift(rows, lags, noise, recipe)
        if on_fit:
            on_fit(next(done), total)
        return fitted

    best = min((fit_one(known, *point) for point in grid), key=lambda one: one.validation_error)
    network, sigma, once = best.network, best.sigma, best.network.drifts(test)
    scores = {
        "sigma": sigma,
        "skill": skill(network.drifts(best.validation), best.validation),
        "test_skill": skill(once, test),
    }
    if walk_forward:
        refits = (
            fit_one(bars.rows(None, left), network.lags, best.noise).network.drifts(
                bars.rows(left, left + 1 or None)
            )
            for left in range(-recipe.test_rows, 0)
        )
        walked = torch.cat(list(refits))
        scores["test_skill_walk_forward"] = skill(walked, test)
        scores["once_vs_walk_forward"] = float((once - walked).abs().mean())
    chosen = {"lags": network.lags, "noise": best.noise, "sigma": sigma}
    return TrainedDrift(network, _card(pair, recipe, chosen, scores))


def _bars(pair: Pair, recipe: DriftRecipe) -> Bars:
    """Windows as long as the longest lags, so that every candidate is judged on the same bars."""
    if not 1 <= min(recipe.lags) <= max(recipe.lags) <= MOST_LAGS:
        raise TrainingError(f"lags must be from 1 to {MOST_LAGS}")
    bars = Bars.of(pair.times, pair.closes, pair.driver_closes, pair.interval, max(recipe.lags))
    if len(bars.returns) < _LEAST_ROWS + recipe.test_rows:
        needed = _LEAST_ROWS + recipe.test_rows + max(recipe.lags) + 2
        raise TrainingError(
            f"training needs {needed} consecutive bars, and {pair.target} has {len(pair.times)}; "
            "give more data or fewer lags"
        )
    return bars


def _card(
    pair: Pair, recipe: DriftRecipe, chosen: dict[str, float], scores: dict[str, float]
) -> Card:
    settings = asdict(recipe) | {"lags_searched": list(recipe.lags), "series": list(recipe.series)}
    start, end = int(np.min(pair.times)), int(np.max(pair.times))
    return Card(
        kind=FEATURES.name,
        features=FEATURES,
        interval=pair.interval,
        data=DataSpan((pair.target, pair.driver), start, end, len(pair.times)),
        settings={"target": pair.target, "driver": pair.driver, **settings, **chosen},
        validation=scores,
    )
