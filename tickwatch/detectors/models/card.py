"""The card beside each ONNX file: what the model is, what it learned from and how well it did."""

import hashlib
import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

FORMAT = 1

Field = TypeVar("Field")


class ModelError(ValueError):
    """A model cannot be used. The message names the file and the reason."""


@dataclass(frozen=True, slots=True)
class Features:
    """The code that makes a model's inputs. Its version rises whenever their meaning changes."""

    name: str
    version: int

    def __str__(self) -> str:
        return f"{self.name} version {self.version}"


@dataclass(frozen=True, slots=True)
class DataSpan:
    """The data behind a model, validation included. Times are Unix milliseconds."""

    sources: tuple[str, ...]
    start: int
    end: int
    rows: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Card:
    """`interval` is the bar length in milliseconds. `sha256` is filled in by the export."""

    kind: str
    features: Features
    interval: int
    data: DataSpan
    settings: dict[str, Any] = field(default_factory=dict)
    validation: dict[str, float] = field(default_factory=dict)
    sha256: str = ""

    @property
    def digest(self) -> str:
        """16 hex digits that identify the weights and the card, whatever the files' names.

        State learned with one model means nothing to another, so it is stored with this.
        """
        canonical = json.dumps(self.as_dict(), sort_keys=True)
        return hashlib.sha256(canonical.encode()).hexdigest()[:16]

    def as_dict(self) -> dict[str, Any]:
        """The card as JSON types. A score that is not finite is left out."""
        scores = {name: float(x) for name, x in self.validation.items() if math.isfinite(x)}
        return {"format": FORMAT, **asdict(self), "validation": scores}

    def to_json(self) -> str:
        return json.dumps(self.as_dict(), indent=2, allow_nan=False) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ModelError(f"the card is not valid JSON ({error})") from None
        version = _field(fields, "format", int)
        if version > FORMAT:
            raise ModelError(
                f"the card has format {version} and this tickwatch reads up to {FORMAT}; upgrade it"
            )
        features, data = _field(fields, "features", dict), _field(fields, "data", dict)
        scores = _field(fields, "validation", dict)
        return cls(
            kind=_field(fields, "kind", str),
            features=Features(_field(features, "name", str), _field(features, "version", int)),
            interval=_field(fields, "interval", int),
            data=DataSpan(
                sources=tuple(map(str, _field(data, "sources", list))),
                start=_field(data, "start", int),
                end=_field(data, "end", int),
                rows=_field(data, "rows", int),
            ),
            settings=_field(fields, "settings", dict),
            validation={name: _field(scores, name, float) for name in scores},
            sha256=_field(fields, "sha256", str),
        )

    def setting(self, name: str, kind: type[Field]) -> Field:
        """A setting that serving depends on. Raises `ModelError` if it is absent or mistyped."""
        return _field(self.settings, name, kind)


def read_card(path: Path) -> Card:
    """The card of a model, given the path of either of its two files."""
    file = path.with_suffix(".json")
    try:
        return Card.from_json(file.read_bytes())
    except OSError as error:
        raise ModelError(f"{file.name}: the card cannot be read ({error.strerror})") from None
    except ModelError as error:
        raise ModelError(f"{file.name}: {error}") from None


def _field(fields: object, name: str, kind: type[Field]) -> Field:
    value = fields.get(name) if isinstance(fields, dict) else None
    if kind is float and isinstance(value, int):
        value = float(value)
    if not isinstance(value, kind):
        raise ModelError(f"the card's {name!r} is missing or is not of type {kind.__name__}")
    return value
