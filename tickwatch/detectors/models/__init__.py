"""Trained models on disk: an ONNX file beside a JSON card that says what it is."""

from tickwatch.detectors.models.card import Card, DataSpan, Features, ModelError, read_card
from tickwatch.detectors.models.network import (
    PRETRAINED,
    Network,
    list_models,
    load_model,
    pretrained,
)

__all__ = [
    "PRETRAINED",
    "Card",
    "DataSpan",
    "Features",
    "ModelError",
    "Network",
    "list_models",
    "load_model",
    "pretrained",
    "read_card",
]
