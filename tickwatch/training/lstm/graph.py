"""Writing an encoder-decoder as the graph that `detectors.lstm` runs."""

from pathlib import Path

import torch
from torch import Tensor

from tickwatch.detectors.lstm.inputs import MINUTES_PER_WEEK
from tickwatch.detectors.models import Card
from tickwatch.training.export import export_model
from tickwatch.training.lstm.network import EncoderDecoder

_AXES = {
    "inputs": {0: "time", 1: "series"},
    "minutes": {0: "ahead", 1: "time", 2: "series"},
    "hints": {0: "ahead", 1: "time", 2: "series"},
    "levels": {0: "time", 1: "series"},
    "hidden": {1: "series"},
    "cell": {1: "series"},
    "components": {0: "ahead", 1: "forecast"},
    "rest": {0: "ahead", 1: "forecast"},
    "next_hidden": {1: "series"},
    "next_cell": {1: "series"},
}


def export_network(model: EncoderDecoder, path: Path, card: Card) -> Card:
    inputs, hints = model.sizes
    design = model.design

    def example(series: int) -> dict[str, Tensor]:
        time, ahead = series % 5 + 1, min(series, design.horizon)
        return {
            "inputs": torch.randn(time, series, inputs) / 2,
            "minutes": torch.randint(MINUTES_PER_WEEK, (ahead, time, series)),
            "hints": torch.randn(ahead, time, series, hints) / 2,
            "levels": 10 + torch.rand(time, series, 1),
            "hidden": torch.randn(1, series, design.hidden) / 4,
            "cell": torch.randn(1, series, design.hidden) / 4,
        }

    outputs = ("components", "rest", "next_hidden", "next_cell")
    return export_model(model, path, card, example=example, outputs=outputs, dynamic_axes=_AXES)
