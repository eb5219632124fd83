"""The training loop that every model shares: seeds, early stopping and progress."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

_GRADIENT_LIMIT = 1.0


class TrainingError(ValueError):
    """The data or the settings cannot give a model. The message says why."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Schedule:
    """How long and how fast to train. An epoch is `steps` batches, then one validation.

    Training stops after `patience` epochs without a better validation loss. The learning rate
    falls along a cosine over all the epochs, or halves after each epoch that brings no gain.
    """

    epochs: int = 40
    steps: int = 100
    patience: int = 5
    learning_rate: float = 3e-3
    weight_decay: float = 0.0
    decay: Literal["cosine", "plateau"] = "cosine"


@dataclass(frozen=True, slots=True)
class Epoch:
    number: int
    of: int
    training_loss: float
    validation_loss: float


OnEpoch = Callable[[Epoch], None]


def seed_everything(seed: int) -> np.random.Generator:
    """Make a run repeatable. Call it before building the model; draw batches from the result."""
    torch.manual_seed(seed)
    # Sums split over threads round differently, and these models are too small to gain from them.
    torch.set_num_threads(1)
    return np.random.default_rng(seed)


def fit(
    model: nn.Module,
    batch_loss: Callable[[], Tensor],
    validation_loss: Callable[[], float],
    schedule: Schedule,
    on_epoch: OnEpoch | None = None,
) -> Epoch:
    """Train `model`, leave it in evaluation mode with its best weights, and return that epoch.

    `batch_loss` draws a batch and returns its loss. `validation_loss` runs without gradients.
    """
    optimiser = torch.optim.AdamW(
        model.parameters(), lr=schedule.learning_rate, weight_decay=schedule.weight_decay
    )
    best: Epoch | None = None
    weights, setbacks = model.state_dict(), 0
    for number in range(1, schedule.epochs + 1):
        model.train()
        total = 0.0
        for step in range((number - 1) * schedule.steps, number * schedule.steps):
            optimiser.param_groups[0]["lr"] = _learning_rate(schedule, step, setbacks)
            total += _descend(model, optimiser, batch_loss())
        model.eval()
        with torch.no_grad():
            epoch = Epoch(number, schedule.epochs, total / schedule.steps, validation_loss())
        if on_epoch:
            on_epoch(epoch)
        if epoch.validation_loss < (best.validation_loss if best else math.inf):
            best, weights = epoch, copy.deepcopy(model.state_dict())
        elif number - (best.number if best else 0) >= schedule.patience:
            break
        else:
            setbacks += 1
    if best is None:
        raise TrainingError("the validation loss was never finite; try a lower learning rate")
    model.load_state_dict(weights)
    return best


def _learning_rate(schedule: Schedule, step: int, setbacks: int) -> float:
    if schedule.decay == "plateau":
        return schedule.learning_rate * 0.5**setbacks
    done = step / (schedule.epochs * schedule.steps)
    return schedule.learning_rate * (1 + math.cos(math.pi * done)) / 2


def _descend(model: nn.Module, optimiser: torch.optim.Optimizer, loss: Tensor) -> float:
    optimiser.zero_grad()
    loss.backward()  # type: ignore[no-untyped-call]
    # One overflowing batch must not turn every weight into NaN.
    if nn.utils.clip_grad_norm_(model.parameters(), _GRADIENT_LIMIT).isfinite():
        optimiser.step()
    return loss.item()
