"""The autoencoder as the paper has it, for one fixed basket.

Its one factor comes from the coins' Hurst exponents of the bar before. It sees nothing of the bar
that it explains, so it is a forecast, and cannot tell a coin's move from the market's.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.lib.recfunctions import structured_to_unstructured
from torch import Tensor, nn

from tickwatch.detectors._kernel import Floats, Records
from tickwatch.detectors.afca import indicators, rolling_hurst
from tickwatch.detectors.afca.cross_section import rank_normalise
from tickwatch.detectors.afca.indicators import PERIOD, READING
from tickwatch.training.afca.data import BURN_IN, WINDOW
from tickwatch.training.afca.layers import LayerKind, make_layer
from tickwatch.training.afca.model import Architecture, BetaNetwork, l1_norm
from tickwatch.training.fitting import Schedule, TrainingError, fit, seed_everything

PENALTIES: dict[LayerKind, float] = {"linear": 0.01, "lstm": 0.0016, "af-lstm": 1.2e-6}
SCHEDULE = Schedule(epochs=200, steps=20, patience=10, learning_rate=1e-3)
SEEDS = 10
TRAINING_SHARE, VALIDATION_SHARE = 0.7, 0.15

# The first bar that has every indicator behind it.
_FIRST = PERIOD + 1
_WINDOWS_PER_BATCH = 2


class ConditionalAutoencoder(nn.Module):
    """Takes characteristics as (time, window, coin, 5) and exponents as (time, window, coin)."""

    def __init__(self, layer: LayerKind, depth: int, coins: int) -> None:
        super().__init__()
        architecture = Architecture(layer=layer, depth=depth)
        self.betas = BetaNetwork(architecture, len(READING.names or ()), 1)
        self.factor = make_layer(layer, coins, architecture.width, 1, hidden=False)

    def forward(self, characteristics: Tensor, exponents: Tensor) -> Tensor:
        _, windows, coins = exponents.shape
        empty = torch.zeros(windows * coins, self.betas.memory)
        betas, _ = self.betas(characteristics.flatten(1, 2), empty)
        factor, _ = self.factor(exponents, torch.zeros(windows, self.factor.memory))
        fitted: Tensor = betas.view_as(exponents) * factor
        return fitted


def split_bars(count: int) -> tuple[int, int]:
    """Where validation and the test begin."""
    return int(TRAINING_SHARE * count), int((TRAINING_SHARE + VALIDATION_SHARE) * count)


def fit_published(
    basket: Sequence[Records],
    layer: LayerKind,
    depth: int,
    *,
    seeds: int = SEEDS,
    schedule: Schedule = SCHEDULE,
) -> Floats:
    """The seed ensemble's log returns for the test bars, as (bar, coin).

    Every coin must have the same bars.
    """
    if any(not np.array_equal(candles["time"], basket[0]["time"]) for candles in basket):
        raise TrainingError("the published model needs the same bars for every coin")
    if VALIDATION_SHARE * len(basket[0]) < WINDOW:
        raise TrainingError(f"validation needs at least {WINDOW} bars")
    panel = _Panel(basket)
    test = range(panel.test_start, len(basket[0]))
    fits = [
        panel.predict(_train(panel, layer, depth, seed, schedule), test) for seed in range(seeds)
    ]
    return np.asarray(torch.stack(fits).mean(dim=0).numpy() * panel.unit, np.float64)


class _Panel:
    """Row t holds bar t's returns, beside the inputs known when bar t - 1 closed."""

    def __init__(self, basket: Sequence[Records]) -> None:
        self.validation_start, self.test_start = split_bars(len(basket[0]))
        training = slice(_FIRST, self.validation_start)

        def lagged(values: Floats) -> Tensor:
            values = np.roll(values, 1, axis=0)
            mean, spread = values[training].mean(axis=(0, 1)), values[training].std(axis=(0, 1))
            return torch.tensor((values - mean) / np.where(spread > 0, spread, 1)).float()

        readings = [structured_to_unstructured(indicators(candles)) for candles in basket]
        self.characteristics = lagged(np.apply_along_axis(_ranks, 1, np.stack(readings, axis=1)))
        self.exponents = lagged(np.stack([rolling_hurst(candles) for candles in basket], axis=1))
        prices = np.log(np.stack([candles["close"] for candles in basket], axis=1))
        returns = np.diff(prices, axis=0, prepend=prices[:1])
        self.unit = float(returns[training].std())
        self.returns = torch.tensor(returns / self.unit).float()

    def fits(self, model: nn.Module, starts: Tensor) -> Tensor:
        bars = starts + torch.arange(WINDOW)[:, None]
        fitted: Tensor = model(self.characteristics[bars], self.exponents[bars])
        return fitted[BURN_IN:]

    def errors(self, model: nn.Module, starts: Tensor) -> Tensor:
        return self.returns[starts + torch.arange(BURN_IN, WINDOW)[:, None]] - self.fits(
            model, starts
        )

    @torch.no_grad()
    def predict(self, model: nn.Module, bars: range) -> Tensor:
        """From windows whose scored parts tile `bars`, counted back from its end."""
        starts = torch.arange(bars.stop - WINDOW, bars.start - WINDOW, BURN_IN - WINDOW).flip(0)
        return self.fits(model, starts).transpose(0, 1).flatten(0, 1)[-len(bars) :]


def _ranks(values: Floats) -> Floats:
    ranks = np.empty(len(values))
    rank_normalise(np.ascontiguousarray(values), ranks)
    return ranks


def _train(panel: _Panel, layer: LayerKind, depth: int, seed: int, schedule: Schedule) -> nn.Module:
    seed_everything(seed)
    model = ConditionalAutoencoder(layer, depth, coins=panel.returns.shape[1])
    held_out = range(panel.validation_start, panel.test_start)

    def batch_loss() -> Tensor:
        starts = torch.randint(_FIRST, held_out.start - WINDOW + 1, (_WINDOWS_PER_BATCH,))
        return panel.errors(model, starts).square().mean() + PENALTIES[layer] * l1_norm(model)

    def validation_loss() -> float:
        actual = panel.returns[held_out.start : held_out.stop]
        return float((actual - panel.predict(model, held_out)).square().mean())

    fit(model, batch_loss, validation_loss, schedule)
    return model
