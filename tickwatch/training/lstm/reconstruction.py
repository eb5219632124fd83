"""Training the reconstruction mode, in which the decoder's K steps are the encoder's L."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from tickwatch.detectors._kernel import Floats, Ints
from tickwatch.detectors.lstm.inputs import levels_of, minute_of_week
from tickwatch.detectors.lstm.profile import clock_for
from tickwatch.detectors.lstm.reconstruction import FEATURES, SIZES, standardise
from tickwatch.training.fitting import OnEpoch, seed_everything
from tickwatch.training.lstm.examples import draw_starts, prepare_values, target_of
from tickwatch.training.lstm.network import EncoderDecoder
from tickwatch.training.lstm.objective import negative_elbo
from tickwatch.training.lstm.train import Recipe, Trained, card_for, fit_on_spans, split


def train_reconstruction(
    series: Sequence[tuple[str, Ints, Floats]],
    interval: int,
    recipe: Recipe,
    on_epoch: OnEpoch | None = None,
) -> Trained:
    """A model of windows of `recipe.design.horizon` values."""
    length = recipe.design.horizon
    recipe = replace(recipe, design=replace(recipe.design, window=length))
    clock = clock_for(interval, length)
    prepared = [prepare_values(times, values, clock) for _, times, values in series]
    examples = split(prepared, interval, (False,), recipe)
    rng = seed_everything(recipe.seed)
    model = EncoderDecoder(recipe.design, *SIZES, bottleneck_only=True)

    def loss(spans: Sequence[range], source: np.random.Generator) -> Tensor:
        rows = draw_starts(spans, length, 4 * recipe.batch, source) + np.arange(length)[:, None]
        inputs, frames = standardise(examples.rows.frames["actual"][rows, 0])
        minutes = torch.from_numpy(minute_of_week(examples.rows.times[rows]))
        known = model.known(minutes, torch.zeros(inputs.shape))
        summary = model.encode(torch.from_numpy(inputs), known)[0][-1]
        decoded = model.decode(summary, known, torch.from_numpy(levels_of(frames[0])))
        return negative_elbo(model, *decoded, target_of(frames))

    scores = {"loss": fit_on_spans(model, loss, examples, rng, recipe.schedule, on_epoch)}
    sources = [name for name, *_ in series]
    return Trained(model, card_for(FEATURES, sources, examples, recipe, scores))
