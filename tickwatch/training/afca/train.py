"""Training the served model: one network for each seed, exported together as one ONNX file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from tickwatch.detectors._kernel import Records
from tickwatch.detectors.afca import FEATURES, KIND, MIN_COINS
from tickwatch.detectors.afca.detector import DEGREES_OF_FREEDOM
from tickwatch.detectors.afca.inputs import CHARACTERISTICS, PORTFOLIOS, RISKS
from tickwatch.detectors.afca.sequences import INPUT_NAMES
from tickwatch.detectors.models import Card, DataSpan
from tickwatch.training.afca.data import BURN_IN, WINDOW, Batch, Windows, draw_sequences, split_time
from tickwatch.training.afca.model import Architecture, BasketModel, Ensemble, l1_norm
from tickwatch.training.export import export_model
from tickwatch.training.fitting import OnEpoch, Schedule, TrainingError, fit, seed_everything

_BATCH, _VALIDATION_WINDOWS = 128, 3000
# In scales. Beyond it the fit's loss is linear: an anomaly is not something to learn to explain.
_HUBER = 4.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """`baskets` are drawn from the coins given, and about `candles` of their candles are kept."""

    architecture: Architecture = field(default_factory=Architecture)
    schedule: Schedule = field(
        default_factory=lambda: Schedule(epochs=15, patience=10, learning_rate=1e-2)
    )
    members: int = 3
    l1: float = 1.2e-6
    validation_share: float = 0.15
    baskets: int = 24
    candles: int = 3_000_000
    seed: int = 0


def train_afca(
    basket: dict[str, Records],
    interval: int,
    path: Path,
    settings: Settings,
    on_epoch: OnEpoch | None = None,
) -> Card:
    """Train on each symbol's candles, and write the model and its card to `path`."""
    coins = [candles for _, candles in sorted(basket.items()) if len(candles)]
    if len(coins) < MIN_COINS:
        raise TrainingError(f"AF-CA needs at least {MIN_COINS} coins, and got {len(coins)}")
    if not any(np.ptp(candles["close"]) for candles in coins):
        raise TrainingError("these coins' prices never move")
    training, validation = _windows(coins, interval, settings)
    members = [
        _train_member(training, validation, settings, settings.seed + number, on_epoch)
        for number in range(settings.members)
    ]
    ensemble = Ensemble(members).eval()
    card = Card(
        kind=KIND,
        features=FEATURES,
        interval=interval,
        data=DataSpan(
            sources=tuple(sorted(basket)),
            start=min(int(candles["time"][0]) for candles in coins),
            end=max(int(candles["time"][-1]) for candles in coins),
            rows=sum(map(len, coins)),
        ),
        settings={**asdict(settings), "memory": ensemble.memory},
        validation=_validation_scores(ensemble, validation),
    )
    return _export(ensemble, path, card)


def _windows(coins: Sequence[Records], interval: int, settings: Settings) -> tuple[Windows, Batch]:
    random = np.random.default_rng(settings.seed)
    sequences = draw_sequences(
        coins, interval, draws=settings.baskets, limit=settings.candles, random=random
    )
    cut = split_time(coins, 1 - settings.validation_share)
    training = Windows([inputs[times < cut] for times, inputs in sequences], WINDOW)
    validation = Windows([inputs[times >= cut] for times, inputs in sequences], WINDOW)
    if not (len(training) and len(validation)):
        raise TrainingError(
            f"too few bars in which {MIN_COINS} coins trade together: training and validation "
            f"each need {WINDOW} after the warm-up"
        )
    return training, validation.spread(_VALIDATION_WINDOWS)


def _train_member(
    training: Windows, validation: Batch, settings: Settings, seed: int, on_epoch: OnEpoch | None
) -> BasketModel:
    random = seed_everything(seed)
    model = BasketModel(settings.architecture)
    fit(
        model,
        lambda: _loss(model, training.draw(_BATCH, random)) + settings.l1 * l1_norm(model),
        lambda: _loss(model, validation).item(),
        settings.schedule,
        on_epoch,
    )
    return model


def _predict(model: BasketModel | Ensemble, batch: Batch) -> tuple[Tensor, Tensor]:
    fit, scale, _ = model(*batch.inputs, torch.zeros(batch.moves.shape[1], model.memory))
    return (batch.moves - fit)[BURN_IN:], scale[BURN_IN:]


def _loss(model: BasketModel | Ensemble, batch: Batch) -> Tensor:
    """Squared error for the fit, so that it is a mean, and a Student t's loss for the scale."""
    residual, scale = _predict(model, batch)
    size, bound = residual.abs(), _HUBER * scale.detach()
    inner = size.minimum(bound)
    error = inner * (size - inner / 2) / scale.detach()
    nu = DEGREES_OF_FREEDOM
    surprisal = scale.log() + (nu + 1) / 2 * ((residual.detach() / scale).square() / nu).log1p()
    return (error + surprisal * batch.traded[BURN_IN:]).mean()


@torch.no_grad()
def _validation_scores(ensemble: Ensemble, batch: Batch) -> dict[str, float]:
    moves, units = batch.moves[BURN_IN:], batch.units[BURN_IN:]

    def explained(residual: Tensor) -> float:
        return float(1 - (residual * units).square().sum() / (moves * units).square().sum())

    return {
        "loss": float(_loss(ensemble, batch)),
        "r2": explained(_predict(ensemble, batch)[0]),
        "r2_market_factor": explained(moves - batch.inputs[1][BURN_IN:, :, 0]),
    }


def _export(ensemble: Ensemble, path: Path, card: Card) -> Card:
    def example(size: int) -> dict[str, Tensor]:
        widths = zip(INPUT_NAMES, (CHARACTERISTICS, PORTFOLIOS, RISKS), strict=True)
        inputs = {name: torch.rand(size % 5 + 1, size, width) for name, width in widths}
        with torch.no_grad():
            memory = ensemble(*inputs.values(), torch.zeros(size, ensemble.memory))[2]
        return {**inputs, "memory": memory}

    sequence, carried = {0: "time", 1: "coin"}, {0: "coin"}
    return export_model(
        ensemble,
        path,
        card,
        example=example,
        outputs=("fit", "scale", "next_memory"),
        dynamic_axes={
            **dict.fromkeys((*INPUT_NAMES, "fit", "scale"), sequence),
            **dict.fromkeys(("memory", "next_memory"), carried),
        },
    )
