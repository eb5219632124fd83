"""The loss: the negative evidence lower bound, over stretches drawn from the series."""

import numpy as np
import torch
from torch import Tensor

from tickwatch.detectors._kernel import Ints
from tickwatch.detectors.lstm.inputs import levels_of, minute_of_week
from tickwatch.training.lstm.examples import Examples, target_of
from tickwatch.training.lstm.likelihoods import Mixture, Target
from tickwatch.training.lstm.network import EncoderDecoder

# Whole forecasts for each stretch. Neighbouring ones would say nearly the same.
_ORIGINS = 3


def known_at(model: EncoderDecoder, examples: Examples, rows: Ints) -> Tensor:
    minutes = torch.from_numpy(minute_of_week(examples.rows.times[rows]))
    return model.known(minutes, torch.from_numpy(examples.rows.hints.take(rows, axis=0)))


def summarise(model: EncoderDecoder, examples: Examples, rows: Ints) -> Tensor:
    """The encoder's state after each of `rows`, which are laid out as (time, stretch)."""
    inputs = torch.from_numpy(examples.rows.inputs.take(rows, axis=0))
    return model.encode(inputs, known_at(model, examples, rows))[0]


def forecast(
    model: EncoderDecoder, examples: Examples, summary: Tensor, origins: Ints, horizon: int
) -> tuple[Mixture, Tensor]:
    """Decode `horizon` rows from each origin on, given the state after the row before it."""
    known = known_at(model, examples, origins + np.arange(horizon)[:, None])
    levels = levels_of(examples.rows.frames.take(origins, axis=0))
    return model.decode(summary, known, torch.from_numpy(levels))


def negative_elbo(
    model: EncoderDecoder, mixture: Mixture, divergence: Tensor, target: Target
) -> Tensor:
    """Per step and metric, so that horizons weigh alike."""
    fit = model.likelihood.log_likelihood(mixture, target).sum()
    return (model.design.beta * divergence.sum() - fit) / target.known.sum().clamp_min(1)


def stretch_loss(
    model: EncoderDecoder, examples: Examples, starts: Ints, rng: np.random.Generator
) -> Tensor:
    """The mean of two losses: one step ahead from every row, and all steps from a few.

    Alerts rest on the first step alone, which would else be a small share of the loss. The
    first quarter of a stretch only warms the encoder up.
    """
    window, horizon = model.design.window, model.design.horizon
    rows = starts + np.arange(window)[:, None]
    summaries = summarise(model, examples, rows)[window // 4 :].flatten(0, 1)
    origins = rows[window // 4 :].ravel() + 1
    few = rng.integers(len(origins), size=_ORIGINS * len(starts))
    losses = [
        negative_elbo(
            model,
            *forecast(model, examples, summary, first, steps),
            target_of(examples.frames_ahead(first, steps)),
        )
        for summary, first, steps in (
            (summaries, origins, 1),
            (summaries[few], origins[few], horizon),
        )
    ]
    return (losses[0] + losses[1]) / 2
