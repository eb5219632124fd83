"""Training a forecaster of candles or of values, from arrays to an ONNX file and its card."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
from torch import Tensor

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.lstm import candle_features, value_features
from tickwatch.detectors.lstm.inputs import Prepared
from tickwatch.detectors.lstm.profile import clock_for
from tickwatch.detectors.lstm.quality import coverage, tail_error
from tickwatch.detectors.models import Card, DataSpan, Features
from tickwatch.training.fitting import OnEpoch, Schedule, TrainingError, fit, seed_everything
from tickwatch.training.lstm.checks import pits_ahead
from tickwatch.training.lstm.examples import Examples, draw_starts, prepare_candles, prepare_values
from tickwatch.training.lstm.graph import export_network
from tickwatch.training.lstm.network import Design, EncoderDecoder
from tickwatch.training.lstm.objective import stretch_loss

CANDLE_DESIGN = Design(likelihood="skewed", window=128, horizon=60)
VALUE_DESIGN = Design(likelihood="mixture")

_VALIDATION_BATCHES = 16
_CHECKED_ORIGINS = 4000
_CHECKED_ROWS = 20_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Recipe:
    """`series` holds patterns of the series ids that the model is meant for; none means any."""

    design: Design
    schedule: Schedule = field(default_factory=Schedule)
    batch: int = 32
    validation_share: float = 0.15
    seed: int = 0
    series: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Trained:
    model: EncoderDecoder
    card: Card

    def save(self, path: Path) -> Card:
        return export_network(self.model, path, self.card)


def train_candles(
    series: Sequence[tuple[str, Records]],
    interval: int,
    recipe: Recipe,
    on_epoch: OnEpoch | None = None,
) -> Trained:
    """One model of price and volume, from named arrays of candles in rising time."""
    if recipe.design.likelihood == "poisson":
        raise TrainingError("the Poisson approximation is for counts, not for prices")
    clock = clock_for(interval, recipe.design.horizon)
    prepared = [prepare_candles(candles, clock) for _, candles in series]
    examples = split(prepared, interval, (True, False), recipe)
    sources = [name for name, _ in series]
    return _train(
        candle_features.FEATURES, candle_features.METRICS, sources, examples, recipe, on_epoch
    )


def train_values(
    series: Sequence[tuple[str, Ints, Floats]],
    interval: int,
    recipe: Recipe,
    on_epoch: OnEpoch | None = None,
) -> Trained:
    """One model for all of the series, each a name, rising times and values."""
    clock = clock_for(interval, recipe.design.horizon)
    prepared = [prepare_values(times, values, clock) for _, times, values in series]
    examples = split(prepared, interval, (False,), recipe)
    sources = [name for name, *_ in series]
    return _train(value_features.FEATURES, ("value",), sources, examples, recipe, on_epoch)


def split(
    series: Sequence[Prepared], interval: int, walks: tuple[bool, ...], recipe: Recipe
) -> Examples:
    length = recipe.design.window + recipe.design.horizon
    return Examples.split(series, interval, walks, recipe.validation_share, length)


def card_for(
    features: Features,
    sources: Sequence[str],
    examples: Examples,
    recipe: Recipe,
    scores: dict[str, float],
) -> Card:
    times, settings = examples.rows.times, asdict(recipe)
    design = settings.pop("design")
    return Card(
        kind=features.name,
        features=features,
        interval=examples.interval,
        data=DataSpan(
            tuple(dict.fromkeys(sources)), int(times.min()), int(times.max()), len(times)
        ),
        settings={**design, **settings, "series": list(recipe.series)},
        validation=scores,
    )


def fit_on_spans(
    model: EncoderDecoder,
    loss: Callable[[Sequence[range], np.random.Generator], Tensor],
    examples: Examples,
    rng: np.random.Generator,
    schedule: Schedule,
    on_epoch: OnEpoch | None,
) -> float:
    """Train on the training spans, and return the best loss on one fixed draw from the others."""

    def validate() -> float:
        same = np.random.default_rng(0)
        losses = [loss(examples.validation, same).item() for _ in range(_VALIDATION_BATCHES)]
        return float(np.mean(losses))

    best = fit(model, lambda: loss(examples.training, rng), validate, schedule, on_epoch)
    return best.validation_loss


def _train(
    features: Features,
    metrics: Sequence[str],
    sources: Sequence[str],
    examples: Examples,
    recipe: Recipe,
    on_epoch: OnEpoch | None,
) -> Trained:
    rng, design, rows = seed_everything(recipe.seed), recipe.design, examples.rows
    model = EncoderDecoder(design, rows.inputs.shape[1], rows.hints.shape[1], len(metrics))

    def loss(spans: Sequence[range], source: np.random.Generator) -> Tensor:
        starts = draw_starts(spans, design.window + design.horizon, recipe.batch, source)
        return stretch_loss(model, examples, starts, source)

    scores = {"loss": fit_on_spans(model, loss, examples, rng, recipe.schedule, on_epoch)}
    spans = [span[:_CHECKED_ROWS] for span in examples.validation]
    stride = sum(map(len, spans)) // _CHECKED_ORIGINS | 1
    for column, metric in enumerate(metrics):
        pits = np.hstack([pits_ahead(model, examples, span[::stride], column) for span in spans])
        scores[f"{metric}_tail_error"] = tail_error(pits[0])
        scores[f"{metric}_coverage_90"] = coverage(pits[0])
        scores[f"{metric}_coverage_90_last_step"] = coverage(pits[-1])
    return Trained(model, card_for(features, sources, examples, recipe, scores))
