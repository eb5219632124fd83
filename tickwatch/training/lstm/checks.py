"""Scoring a network in bulk: every step ahead from every row of a span."""

from collections.abc import Iterator

import numpy as np
import torch

from tickwatch.detectors._kernel import Floats, Records
from tickwatch.detectors.lstm.frames import Chances, FramedForecast, frame_pits
from tickwatch.detectors.lstm.mixture import COMPONENT
from tickwatch.detectors.lstm.quality import CRPS_LEVELS, pinball
from tickwatch.training.lstm.examples import Examples
from tickwatch.training.lstm.likelihoods import Mixture
from tickwatch.training.lstm.network import EncoderDecoder
from tickwatch.training.lstm.objective import forecast, summarise

_ORIGINS_AT_ONCE = 512

Flat = tuple[Records, Records, Chances]


def flatten(frames: Records, mixture: Mixture, metric: int) -> Flat:
    """One metric's forecasts as the serving kernels take them, step after step."""
    parts = mixture.components()[:, :, metric].flatten(0, 1).contiguous().numpy()
    rests = mixture.rest[..., metric].contiguous().numpy().ravel()
    return frames[..., metric].ravel(), parts.view(COMPONENT)[..., 0], rests


def _forecasts(
    model: EncoderDecoder, examples: Examples, span: range, metric: int
) -> Iterator[Flat]:
    """The encoder starts a window before the span and carries its state, as it does in service."""
    horizon, start = model.design.horizon, max(span.start - model.design.window, 0)
    origins = np.arange(max(span.start, 1), span.stop - horizon + 1, span.step)
    with torch.no_grad():
        summaries = summarise(model, examples, np.arange(start, span.stop)[:, None])[:, 0]
        for some in np.split(origins, range(_ORIGINS_AT_ONCE, len(origins), _ORIGINS_AT_ONCE)):
            mixture, _ = forecast(model, examples, summaries[some - 1 - start], some, horizon)
            yield flatten(examples.frames_ahead(some, horizon), mixture, metric)


def pits_ahead(model: EncoderDecoder, examples: Examples, span: range, metric: int = 0) -> Floats:
    """The PIT of each outcome in the span, laid out as (step ahead, origin)."""
    pits = (frame_pits(*flat) for flat in _forecasts(model, examples, span, metric))
    return np.hstack([part.reshape(model.design.horizon, -1) for part in pits])


def mean_crps(model: EncoderDecoder, examples: Examples, span: range) -> float:
    """The CRPS of a model of values, averaged over the span's origins and the steps ahead."""
    losses = [
        pinball(made[0]["actual"], FramedForecast(*made).quantiles(CRPS_LEVELS), CRPS_LEVELS)
        for made in _forecasts(model, examples, span, 0)
    ]
    return 2 * float(np.concatenate(losses).mean())
