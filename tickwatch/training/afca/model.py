"""The conditional autoencoder r = β(z) · f + u, in the form that the service runs."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from tickwatch.detectors.afca.inputs import CHARACTERISTICS, PORTFOLIOS, RISKS
from tickwatch.training.afca.layers import Layer, LayerKind, LinearLayer, make_layer

HIDDEN_WIDTHS = (32, 16, 8)
# In residual units. Whatever the network has learned, a coin may miss by this much, and by this
# share of the move that the market implies.
_LEAST_SCALE, _LEAST_SHARE = 0.2, 0.05


@dataclass(frozen=True, slots=True, kw_only=True)
class Architecture:
    """`depth` is the paper's CA0 to CA3: how many of `HIDDEN_WIDTHS` the beta network has."""

    layer: LayerKind = "af-lstm"
    depth: int = 0
    factors: int = 8
    width: int = 16  # Inside the last layer, if that is recurrent.


class BetaNetwork(Layer):
    def __init__(self, architecture: Architecture, inputs: int, outputs: int) -> None:
        super().__init__()
        kind, widths = architecture.layer, (inputs, *HIDDEN_WIDTHS[: architecture.depth])
        layers = [make_layer(kind, a, b, b, hidden=True) for a, b in itertools.pairwise(widths)]
        layers.append(make_layer(kind, widths[-1], architecture.width, outputs, hidden=False))
        self.layers = nn.ModuleList(layers)
        self.sizes = [layer.memory for layer in layers]
        self.memory = sum(self.sizes)

    def forward(self, x: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        carried = []
        for layer, part in zip(self.layers, _split(memory, self.sizes), strict=True):
            x, part = layer(x, part)
            carried.append(part)
        return x, torch.cat(carried, dim=1) if self.memory else memory


class BasketModel(nn.Module):
    """The served autoencoder. It corrects the market beta's fit, and gives the residual a scale.

    The factors are linear in the portfolios and the variance is linear in the risks, so both
    keep growing through a crash larger than any in the training data.
    """

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.betas = BetaNetwork(architecture, CHARACTERISTICS, architecture.factors + RISKS)
        self.factors = LinearLayer(PORTFOLIOS, architecture.factors, hidden=False, bias=False)
        nn.init.zeros_(self.factors.affine.weight)
        self.count = architecture.factors
        # The first beta starts at 1, so that its factor learns what all coins share.
        self.offsets = nn.Parameter(torch.tensor([1.0] + [0.0] * (self.count - 1) + [-3.0] * RISKS))
        self.memory = self.betas.memory

    def forward(
        self, characteristics: Tensor, portfolios: Tensor, risks: Tensor, memory: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        loadings, memory = self.betas(characteristics, memory)
        loadings = loadings + self.offsets
        betas, shares = loadings[..., : self.count], loadings[..., self.count :].sigmoid()
        market = portfolios[..., 0]
        fit = market + _dot(betas, self.factors.affine(portfolios))
        variance = _dot(shares, risks) + _LEAST_SCALE**2 + (_LEAST_SHARE * market).square()
        return fit, variance.sqrt(), memory


class Ensemble(nn.Module):
    """The mean of models trained from different seeds, with their memories side by side."""

    def __init__(self, members: Sequence[BasketModel]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)
        self.sizes = [member.memory for member in members]
        # A graph has the same inputs and outputs whether or not its layers remember anything.
        self.memory = max(sum(self.sizes), 1)

    def forward(
        self, characteristics: Tensor, portfolios: Tensor, risks: Tensor, memory: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        results = [
            member(characteristics, portfolios, risks, part)
            for member, part in zip(self.members, _split(memory, self.sizes), strict=True)
        ]
        fits, scales, parts = zip(*results, strict=True)
        carried = torch.cat(parts, dim=1) if any(self.sizes) else memory * 0
        return sum(fits[1:], fits[0]) / len(fits), sum(scales[1:], scales[0]) / len(fits), carried


def l1_norm(model: nn.Module) -> Tensor:
    """The paper's penalty: the absolute sum of the weight matrices."""
    return torch.stack([p.abs().sum() for p in model.parameters() if p.dim() > 1]).sum()


def _split(memory: Tensor, sizes: Sequence[int]) -> list[Tensor]:
    return [memory[:, a:b] for a, b in itertools.pairwise([0, *itertools.accumulate(sizes)])]


def _dot(left: Tensor, right: Tensor) -> Tensor:
    # ONNX Runtime's order of adding depends on a row's alignment, so all rows get the same.
    products = left * right
    return nn.functional.pad(products, (0, -int(products.shape[2]) % 8)).sum(dim=2)
