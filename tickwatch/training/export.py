"""Writing a PyTorch module as an ONNX file and a card, once it is shown to compute the same."""

import hashlib
import io
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from tickwatch.detectors.models import Card, Network
from tickwatch.training.fitting import TrainingError

_OPSET = 17
_TRACED_SIZE = 3
_TOLERANCE = 1e-4

Example = Callable[[int], Mapping[str, Tensor]]


def export_model(
    module: nn.Module,
    path: Path,
    card: Card,
    *,
    example: Example,
    outputs: Sequence[str],
    dynamic_axes: Mapping[str, Mapping[int, str]],
    sizes: Sequence[int] = (1, 2, 7, 64),
) -> Card:
    """Write `path` with the suffixes `.onnx` and `.json`, and return the card with its hash.

    `example(size)` gives named inputs for a batch of that size, in the order of `forward`'s
    arguments. It should vary every axis in `dynamic_axes` with the size, because the graph is
    checked against the module at each of `sizes`. Nothing is written if they differ.
    """
    module.eval()
    graph = _trace(module, example(_TRACED_SIZE), outputs, dynamic_axes)
    network = Network(graph)
    for size in sizes:
        _check(module, network, example(size), size)
    card = replace(card, sha256=hashlib.sha256(graph).hexdigest())
    path.parent.mkdir(parents=True, exist_ok=True)
    _write_atomically(path.with_suffix(".onnx"), graph)
    _write_atomically(path.with_suffix(".json"), card.to_json().encode())
    return card


def _trace(
    module: nn.Module,
    inputs: Mapping[str, Tensor],
    outputs: Sequence[str],
    dynamic_axes: Mapping[str, Mapping[int, str]],
) -> bytes:
    buffer = io.BytesIO()
    # The tracing exporter keeps an LSTM as one fused node of any length. Its warnings are about
    # shapes that it may have frozen, which the check afterwards would catch.
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            module,
            tuple(inputs.values()),
            buffer,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=list(outputs),
            dynamic_axes={name: dict(axes) for name, axes in dynamic_axes.items()},
            opset_version=_OPSET,
            dynamo=False,
        )
    model = onnx.load_from_string(buffer.getvalue())
    onnx.helper.strip_doc_string(model)  # They can hold stack traces, with local paths.
    return bytes(model.SerializeToString())


def _check(module: nn.Module, network: Network, inputs: Mapping[str, Tensor], size: int) -> None:
    with torch.no_grad():
        result = module(*inputs.values())
    expected = [result] if isinstance(result, Tensor) else result
    actual = network.run({name: inputs[name].numpy() for name in network.inputs})
    for name, ours, theirs in zip(network.outputs, actual, expected, strict=True):
        if ours.shape != theirs.shape or not np.allclose(
            ours, theirs.numpy(), rtol=_TOLERANCE, atol=_TOLERANCE
        ):
            raise TrainingError(f"ONNX and PyTorch disagree on {name!r} for a batch of {size}")


def _write_atomically(path: Path, content: bytes) -> None:
    # A running service watches the folder, and must never read half a file.
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
