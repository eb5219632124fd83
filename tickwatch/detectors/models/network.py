"""Finding model files, checking them against their cards, and running their ONNX graphs."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from tickwatch.detectors.models.card import Card, Features, ModelError, read_card

PRETRAINED = Path(__file__).parent.parent / "pretrained"
_FATAL_ONLY = 4

# ONNX Runtime reports usage to its vendor unless this is set before it loads.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")


class Network:
    """An ONNX Runtime session on the calling thread. Several threads may run it at once."""

    def __init__(self, graph: bytes) -> None:
        import onnxruntime  # Slow to import, and the baseline does not need it.

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = _FATAL_ONLY
        try:
            self._session = onnxruntime.InferenceSession(
                graph, options, providers=["CPUExecutionProvider"]
            )
        except Exception as error:  # ONNX Runtime's errors share no other base class.
            raise ModelError(f"ONNX Runtime cannot load the graph ({error})") from None
        self.inputs: tuple[str, ...] = tuple(port.name for port in self._session.get_inputs())
        self.outputs: tuple[str, ...] = tuple(port.name for port in self._session.get_outputs())

    def run(self, inputs: Mapping[str, NDArray[Any]]) -> list[NDArray[Any]]:
        """The graph's outputs, in the order of `outputs`."""
        try:
            return list(self._session.run(self.outputs, inputs))
        except Exception as error:
            raise ModelError(f"the graph does not fit its inputs ({error})") from None


def load_model(path: Path, *, kind: str, features: Features) -> tuple[Card, Network]:
    """Load a model, given the path of either of its two files.

    Raises `ModelError` if it is of another kind, was trained on other features, or is damaged.
    """
    card, file = read_card(path), path.with_suffix(".onnx")
    try:
        if card.kind != kind:
            raise ModelError(f"it is a model of kind {card.kind!r}, not {kind!r}")
        if card.features != features:
            raise ModelError(
                f"it was trained on the features {card.features}, and this tickwatch computes "
                f"{features}; train it again"
            )
        graph = file.read_bytes()
        if hashlib.sha256(graph).hexdigest() != card.sha256:
            raise ModelError("its SHA-256 is not the card's: it is damaged or was replaced")
        return card, Network(graph)
    except OSError as error:
        raise ModelError(f"{file.name}: it cannot be read ({error.strerror})") from None
    except ModelError as error:
        raise ModelError(f"{file.name}: {error}") from None


def list_models(folder: Path = PRETRAINED) -> list[Path]:
    """The ONNX files of a folder, by name. A folder that does not exist holds none."""
    return sorted(path for path in folder.glob("*.onnx") if not path.name.startswith("."))


def pretrained(name: str) -> Path:
    """The path of a model that ships with the package, such as `candles-1m`."""
    return PRETRAINED / f"{name}.onnx"
