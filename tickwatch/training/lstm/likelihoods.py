"""The likelihoods. Each turns decoder vectors into the mixture that serving understands.

Tensors are laid out as (step ahead, forecast, metric, component).
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from tickwatch.detectors.lstm.mixture import LAPLACE
from tickwatch.detectors.student import HEAVIEST

_NORMAL, _STUDENT = 0.0, 1.0
_FAMILIES = {
    "poisson": (_NORMAL,),
    "normal": (_NORMAL,),
    "student": (_STUDENT,),
    "skewed": (_STUDENT,),
    "laplace": (LAPLACE,),
    "mixture": (_NORMAL, _STUDENT, LAPLACE),
}
_LOG_SCALE_LIMIT = 6.0
_LIGHTEST = 0.005
_TINY = 1e-30


class Mixture(NamedTuple):
    """The fields of `COMPONENT`, then the chance of rest, then an HMM's transitions."""

    share: Tensor
    centre: Tensor
    left: Tensor
    right: Tensor
    tail: Tensor
    rest: Tensor
    transitions: Tensor | None = None

    def components(self) -> Tensor:
        return torch.stack((self.share, self.centre, self.left, self.right, self.tail), -1)


class Target(NamedTuple):
    """Standardised outcomes, spread over their grain. Where `known` is false they are 0."""

    value: Tensor
    grain: Tensor
    rested: Tensor
    known: Tensor


def _scale(raw: Tensor) -> Tensor:
    return raw.clamp(-_LOG_SCALE_LIMIT, _LOG_SCALE_LIMIT).exp()


def _rest(raw: Tensor) -> Tensor:
    # Most series almost never rest, and start out so.
    return torch.sigmoid(2 * raw - 5)


def _log_densities(mixture: Mixture, value: Tensor, families: tuple[float, ...]) -> Tensor:
    miss = value[..., None] - mixture.centre
    distance = miss.abs() / torch.where(miss < 0, mixture.left, mixture.right)
    standard = []
    for m, family in enumerate(families):
        own = slice(m, m + 1) if len(families) > 1 else slice(None)
        x = distance[..., own]
        if family == _STUDENT:
            nu = 1 / mixture.tail[..., own]
            peak = torch.lgamma((nu + 1) / 2) - torch.lgamma(nu / 2) - (nu * math.pi).log() / 2
            standard.append(peak - (nu + 1) / 2 * torch.log1p(x * x / nu))
        elif family == LAPLACE:
            standard.append(-x - math.log(2))
        else:
            standard.append(-(x * x + math.log(2 * math.pi)) / 2)
    return torch.cat(standard, -1) - ((mixture.left + mixture.right) / 2).log()


def _with_rest(log_density: Tensor, rest: Tensor, grain: Tensor, rested: Tensor) -> Tensor:
    """A value that rested may also have moved by less than the grain."""
    moving = (1 - rest).clamp_min(1e-6)
    in_place = rest + moving * grain * log_density.clamp_min(-60).exp()
    return torch.where(rested, (in_place + 1e-12).log(), moving.log() + log_density)


class Independent(nn.Module):
    """Steps that are independent given the past, each with its own decoder vector."""

    def __init__(self, name: str, width: int, metrics: int) -> None:
        super().__init__()
        self.name, self.families, self.metrics = name, _FAMILIES[name], metrics
        size = metrics * len(self.families)
        self.share, self.centre, self.scale, self.skew, self.tail = (
            nn.Linear(width, size) for _ in range(5)
        )
        self.rest = nn.Linear(width, metrics)
        self.log_dispersion = nn.Parameter(torch.zeros(()))

    def forward(self, vectors: Tensor, levels: Tensor) -> Mixture:
        def read(layer: nn.Linear) -> Tensor:
            raw: Tensor = layer(vectors)
            return raw.reshape(*vectors.shape[:2], self.metrics, len(self.families))

        centre = read(self.centre)
        if self.name == "poisson":
            # N(λ, √λ), for a count in units of its scale, times one learned constant.
            rate = (levels[..., None] + centre).abs() + 1e-3
            left = right = rate.sqrt() * (self.log_dispersion - 0.5).exp()
        elif self.name == "skewed":
            scale, skew = read(self.scale), read(self.skew) / 4
            left, right = _scale(scale - skew), _scale(scale + skew)
        else:
            left = right = _scale(read(self.scale))
        families = torch.tensor(self.families)
        tail = torch.zeros_like(centre) + families.clamp_max(0)
        if _STUDENT in self.families:
            weight = _LIGHTEST + (HEAVIEST - _LIGHTEST) * torch.sigmoid(read(self.tail) - 0.5)
            tail = tail + families.clamp_min(0) * weight if len(self.families) > 1 else weight
        share = read(self.share).softmax(-1) if len(self.families) > 1 else torch.ones_like(centre)
        return Mixture(share, centre, left, right, tail, _rest(self.rest(vectors)))

    def log_likelihood(self, mixture: Mixture, target: Target) -> Tensor:
        """Summed over the steps: one figure for each forecast and metric."""
        parts = _log_densities(mixture, target.value, self.families)
        if len(self.families) > 1:
            parts = (parts + (mixture.share + _TINY).log()).logsumexp(-1, keepdim=True)
        each = _with_rest(parts[..., 0], mixture.rest, target.grain, target.rested)
        return (each * target.known).sum(0)


class HiddenMarkov(nn.Module):
    """A Gaussian HMM over the steps, all of it read from the first decoder vector."""

    def __init__(self, width: int, metrics: int, states: int, horizon: int) -> None:
        super().__init__()
        self.metrics, self.states, self.horizon = metrics, states, horizon
        self.start, self.centre, self.scale = (nn.Linear(width, metrics * states) for _ in range(3))
        self.transitions = nn.Linear(width, metrics * states * states)
        self.rest = nn.Linear(width, metrics)
        with torch.no_grad():
            # States that start alike stay alike.
            self.centre.bias.copy_(torch.linspace(-2.5, 2.5, states).repeat(metrics))
            self.scale.bias.fill_(-0.5)

    def forward(self, vectors: Tensor, levels: Tensor) -> Mixture:
        first, steps = vectors[0], vectors.shape[0]
        shape = (-1, self.metrics, self.states)
        shares, transitions = [self.start(first).reshape(shape).softmax(-1)], None
        # A traced loop has a fixed length, so the graph works out every step and keeps some.
        tracing = torch.jit.is_tracing()  # type: ignore[attr-defined, no-untyped-call]
        if tracing or steps > 1:
            transitions = self.transitions(first).reshape(*shape, self.states).softmax(-1)
            for _ in range(1, self.horizon if tracing else steps):
                shares.append((shares[-1][..., None, :] @ transitions)[..., 0, :])
        share = torch.stack(shares)[:steps]
        zeros = torch.zeros_like(share)
        centre = self.centre(first).reshape(shape) + zeros
        scale = _scale(self.scale(first)).reshape(shape) + zeros
        return Mixture(share, centre, scale, scale, zeros, _rest(self.rest(vectors)), transitions)

    def log_likelihood(self, mixture: Mixture, target: Target) -> Tensor:
        """The forward algorithm: the joint likelihood of the steps."""
        rest, grain, rested, known = (x[..., None] for x in (mixture.rest, *target[1:]))
        parts = _log_densities(mixture, target.value, (_NORMAL,))
        parts = _with_rest(parts, rest, grain, rested) * known
        peaks = parts.detach().amax(-1, keepdim=True)
        belief, total = mixture.share[0], peaks.sum(0)
        for emission in (parts - peaks).clamp_min(-30).exp():
            belief = belief * emission
            evidence = belief.sum(-1, keepdim=True) + _TINY
            total = total + evidence.log()
            if mixture.transitions is not None:
                belief = ((belief / evidence)[..., None, :] @ mixture.transitions)[..., 0, :]
        return total[..., 0]
