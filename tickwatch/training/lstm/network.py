"""The network: Time2Vec, an encoder, a variational bottleneck and a decoder."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from tickwatch.detectors.lstm.inputs import MINUTES_PER_WEEK
from tickwatch.training.lstm.likelihoods import HiddenMarkov, Independent, Mixture

_MINUTE_FEATURES = 4
# Time2Vec's first frequencies, in cycles a week. Each starts as a sine and a cosine.
_CYCLES = (7, 1, 14, 2, 21, 3, 28, 4)


@dataclass(frozen=True, slots=True, kw_only=True)
class Design:
    """The defaults are the paper's. `window` is its L, `horizon` its K, and `beta` its β."""

    likelihood: str = "normal"
    window: int = 96
    horizon: int = 24
    hidden: int = 32
    time2vec: int = 8
    latent: int = 2
    beta: float = 1.0
    hmm_states: int = 50


class Calendar(nn.Module):
    """Time2Vec's periodic terms over the week, and a vector for each minute of the hour."""

    def __init__(self, terms: int) -> None:
        super().__init__()
        self.size = terms + _MINUTE_FEATURES
        cycles = [float(_CYCLES[i // 2 % len(_CYCLES)]) for i in range(terms)]
        self.cycles = nn.Parameter(torch.tensor(cycles))
        self.phases = nn.Parameter(torch.arange(terms) % 2 * math.pi / 2)
        self.minutes = nn.Parameter(torch.zeros(60, _MINUTE_FEATURES))

    def forward(self, minutes: Tensor) -> Tensor:
        # ONNX Runtime works this table out once, on loading. Its sine of a number would
        # otherwise depend, in the last bit, on the number's place in the batch.
        week = torch.arange(MINUTES_PER_WEEK)
        angles = (week * (2 * math.pi / MINUTES_PER_WEEK))[:, None] * self.cycles + self.phases
        table = torch.cat((angles.sin(), self.minutes.repeat(MINUTES_PER_WEEK // 60, 1)), -1)
        return nn.functional.embedding(minutes, table)


class EncoderDecoder(nn.Module):
    """With `bottleneck_only`, all that the decoder learns of the past is the latent vector."""

    def __init__(
        self,
        design: Design,
        inputs: int,
        hints: int,
        metrics: int,
        *,
        bottleneck_only: bool = False,
    ) -> None:
        super().__init__()
        self.design, self.bottleneck_only = design, bottleneck_only
        self.sizes = inputs, hints
        self.calendar = Calendar(design.time2vec)
        known, width = hints + self.calendar.size, design.hidden
        self.encoder = nn.LSTM(inputs + known, width)
        self.latent_mean = nn.Linear(width, design.latent)
        self.latent_log_scale = nn.Linear(width, design.latent)
        self.first_cell = nn.Linear(width, width)
        self.decoder = nn.LSTM(design.latent + known + 1, width)
        self.shortcut = nn.Linear(width, width, bias=False)
        self.likelihood: HiddenMarkov | Independent = (
            HiddenMarkov(width, metrics, design.hmm_states, design.horizon)
            if design.likelihood == "hmm"
            else Independent(design.likelihood, width, metrics)
        )

    def known(self, minutes: Tensor, hints: Tensor) -> Tensor:
        """What is known of a step before it happens."""
        return torch.cat((self.calendar(minutes), hints), -1)

    def encode(
        self, inputs: Tensor, known: Tensor, state: tuple[Tensor, Tensor] | None = None
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        summaries, after = self.encoder(torch.cat((inputs, known), -1), state)
        return summaries, after

    def decode(self, summary: Tensor, known: Tensor, levels: Tensor) -> tuple[Mixture, Tensor]:
        """Forecasts for all steps at once, and the latent vector's divergence from its prior.

        Training samples the latent vector. Forecasts use its mean, so that they repeat.
        """
        latent, log_scale = self.latent_mean(summary), self.latent_log_scale(summary)
        divergence = (latent**2 + (2 * log_scale).exp() - 1 - 2 * log_scale).sum(-1) / 2
        if self.training:
            latent = latent + log_scale.exp() * torch.randn_like(latent)
        steps, count = known.shape[:2]
        # Time2Vec's linear term, counted from the forecast's start. The decoder weighs it.
        lead = torch.arange(steps)[:, None, None].float() / self.design.horizon
        given = torch.cat((latent.expand(steps, -1, -1), known, lead.expand(-1, count, 1)), -1)
        if self.bottleneck_only:
            vectors, _ = self.decoder(given)
        else:
            vectors, _ = self.decoder(given, (summary[None], self.first_cell(summary)[None]))
            vectors = vectors + self.shortcut(summary)
        return self.likelihood(vectors, levels), divergence

    def forward(
        self,
        inputs: Tensor,
        minutes: Tensor,
        hints: Tensor,
        levels: Tensor,
        hidden: Tensor,
        cell: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The served graph: before reading each input, forecast it and the steps after it.

        `inputs` and `levels` are laid out as (time, series, ·), and `minutes` and `hints` as
        (step ahead, time, series, ·). The results join time and series into one axis.
        """
        known = self.known(minutes, hints)
        summaries, after = self.encode(inputs, known[0], (hidden, cell))
        before = torch.cat((hidden, summaries))[:-1]
        mixture, _ = self.decode(before.flatten(0, 1), known.flatten(1, 2), levels.flatten(0, 1))
        return mixture.components(), mixture.rest, *after
