"""Loading the pretrained models and the user's, and noticing when the user's change."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from tickwatch.detectors.afca import Afca
from tickwatch.detectors.drift import DriftModel
from tickwatch.detectors.lstm import CandleLstm, ValueLstm
from tickwatch.detectors.models import PRETRAINED, ModelError, list_models, read_card
from tickwatch.service.engine.models import Model, Models

logger = logging.getLogger(__name__)

_KINDS: dict[str, Callable[[Path], CandleLstm | ValueLstm | DriftModel | Afca]] = {
    "candles": CandleLstm,
    "values": ValueLstm,
    "drift": DriftModel,
    "afca": Afca,
}

_Version: TypeAlias = tuple[tuple[int, int], ...]


class ModelFolder:
    """`refused` gives the reason for each file that is not in use, by name."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._versions: dict[Path, _Version] = {}
        self._loaded: dict[Path, Model] = {}
        self.refused: dict[str, str] = {}
        self.models = Models()
        self.refresh()

    def refresh(self) -> None:
        """Load what has changed. A file that is refused leaves its last good version in use."""
        paths = [*list_models(PRETRAINED), *(list_models(self._folder) if self._folder else ())]
        versions = {path: _version(path) for path in paths}
        if versions == self._versions:
            return
        loaded = {path: model for path, model in self._loaded.items() if path in versions}
        refused = {
            path.name: self.refused[path.name] for path in paths if path.name in self.refused
        }
        for path in paths:
            if versions[path] == self._versions.get(path):
                continue
            try:
                loaded[path] = load_model(path)
                refused.pop(path.name, None)
            except ModelError as error:
                logger.warning("Refusing a model: %s", error)
                refused[path.name] = str(error)
        self._versions, self._loaded, self.refused = versions, loaded, refused
        # By name, and not by age, so that every process makes the same choice.
        self.models = Models([loaded[path] for path in sorted(loaded, reverse=True)])


def load_model(path: Path) -> Model:
    kind = read_card(path).kind
    if kind not in _KINDS:
        raise ModelError(f"{path.name}: a model of kind {kind!r} cannot be served")
    return Model(path.stem, _KINDS[kind](path), pretrained=path.parent == PRETRAINED)


def _version(path: Path) -> _Version:
    try:
        stats = [file.stat() for file in (path, path.with_suffix(".json"))]
    except OSError:
        return ()
    return tuple((stat.st_mtime_ns, stat.st_size) for stat in stats)
