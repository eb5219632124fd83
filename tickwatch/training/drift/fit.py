"""One fit of the drift network, for given lags and a given σ in the loss."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from tickwatch.detectors._kernel import Floats, Ints
from tickwatch.detectors.drift.lags import read_bars, state_type
from tickwatch.training.fitting import Schedule, TrainingError, fit, seed_everything

Scheme = Literal["euler", "difference"]

_BATCH = 64
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, slots=True, kw_only=True)
class DriftRecipe:
    """The grids and the test length are the paper's. One bar is the unit of time: Δ = 1.

    The `euler` scheme expects a return of f(M), and the published one, `difference`, the change
    in f(M) since the bar before.
    """

    scheme: Scheme = "euler"
    lags: tuple[int, ...] = (5, 10, 20, 50, 100, 200)
    noises: tuple[float, ...] = (0.0, 0.001, 0.01, 0.03, 0.05)
    hidden: int = 16
    test_rows: int = 50
    validation_share: float = 0.15
    schedule: Schedule = field(
        default_factory=lambda: Schedule(epochs=20, steps=25, patience=3, learning_rate=5e-3)
    )
    seed: int = 0
    series: tuple[str, ...] = ()


class Bars(NamedTuple):
    """Each of the target's log returns, with the driver's returns before it, oldest first."""

    windows: Tensor
    returns: Tensor

    @classmethod
    def of(cls, times: Ints, closes: Floats, drivers: Floats, interval: int, lags: int) -> Self:
        windows, frames, _ = read_bars(
            np.zeros(1, state_type(lags)),
            np.zeros(len(times), np.int64),
            np.array(times, np.int64),
            np.array(closes, np.float64),
            np.array(drivers, np.float64),
            interval,
            1.0,
        )
        whole = frames["ready"][:, 0] & (frames["walked"][:, 0] == 1)
        returns = (frames["actual"] - frames["centre"])[whole, 0].astype(np.float32)
        return cls(torch.from_numpy(windows[whole]), torch.from_numpy(returns))

    def rows(self, start: int | None, stop: int | None) -> "Bars":
        return Bars(self.windows[start:stop], self.returns[start:stop])


class DriftNetwork(nn.Module):
    """Gives the expected log return. It starts as a random walk, with no drift at all."""

    def __init__(self, lags: int, recipe: DriftRecipe, training: Bars) -> None:
        super().__init__()
        self.lags, self.scheme = lags, recipe.scheme
        self.driver_scale = float(training.windows[:, -1].std())
        self.target_scale = float(training.returns.std())
        if not (self.driver_scale > 0 and self.target_scale > 0):
            raise TrainingError("both prices must move, and at times that they have in common")
        self.lstm = nn.LSTM(1, recipe.hidden)
        self.read_out = nn.Linear(recipe.hidden, 1)
        nn.init.zeros_(self.read_out.weight)
        nn.init.zeros_(self.read_out.bias)

    def _f(self, lagged: Tensor) -> Tensor:
        states, _ = self.lstm(lagged.T[..., None] / self.driver_scale)
        drift: Tensor = self.read_out(states[-1:])[0, :, 0] * self.target_scale
        return drift

    def forward(self, returns: Tensor) -> Tensor:
        drift = self._f(returns[:, -self.lags :])
        if self.scheme == "difference":
            return drift - self._f(returns[:, -self.lags - 1 : -1])
        return drift

    def drifts(self, bars: Bars) -> Tensor:
        with torch.no_grad():
            return torch.cat([self(some) for some in torch.split(bars.windows, _ROWS_AT_ONCE)])

    def mean_square(self, bars: Bars) -> float:
        return float(((bars.returns - self.drifts(bars)) ** 2).mean())


class Fitted(NamedTuple):
    network: DriftNetwork
    noise: float
    training: Bars
    validation: Bars
    validation_error: float

    @property
    def sigma(self) -> float:
        """The contrast estimator: the root mean square of the training residuals."""
        return float(self.network.mean_square(self.training) ** 0.5)


def fit_drift(bars: Bars, lags: int, noise: float, recipe: DriftRecipe) -> Fitted:
    """Minimise the paper's loss, whose residuals have Normal noise of size `noise` taken off."""
    rng = seed_everything(recipe.seed)
    cut = len(bars.returns) - max(round(len(bars.returns) * recipe.validation_share), 1)
    training, validation = bars.rows(None, cut), bars.rows(cut, None)
    network = DriftNetwork(lags, recipe, training)
    variance = network.target_scale**2

    def loss() -> Tensor:
        rows = rng.integers(cut, size=_BATCH)
        miss: Tensor = training.returns[rows] - network(training.windows[rows])
        return ((miss - noise * torch.randn(_BATCH)) ** 2).mean() / variance

    best = fit(network, loss, lambda: network.mean_square(validation) / variance, recipe.schedule)
    return Fitted(network, noise, training, validation, best.validation_loss * variance)
