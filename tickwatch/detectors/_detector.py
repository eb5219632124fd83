"""What every detector class shares: one series' state, and saving it."""

import json
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._kernel import Floats, Ints, Records

# Format 2 adds a last field, `rates`, to the detectors that give probabilities.
STATE_FORMAT = 2
# Squares of anything larger overflow, so it counts as missing.
LARGEST_VALUE = 1e150
# Two of the papers' rules give a flag and no probability. Where one is needed, a flag counts as
# this, which the default severities call `info`. It promises no rate.
FLAGGED = 2e-4


class Detector:
    """One series' state around a kernel. The service calls the same kernels on many rows."""

    _settings_type: ClassVar[Any]

    def __init__(self, settings: Any, states: Records) -> None:
        self._settings = settings
        self._states = states

    def save(self) -> bytes:
        """The settings and all that was learned: a line of JSON, then the state's raw fields."""
        header = {
            "format": STATE_FORMAT,
            "detector": type(self).__name__,
            "settings": self._settings._asdict(),
        }
        return json.dumps(header).encode() + b"\n" + self._states.tobytes()

    @classmethod
    def load(cls, saved: bytes) -> Self:
        """Rebuild a detector from `save`. It continues exactly as the saved one would have."""
        line, _, fields = saved.partition(b"\n")
        try:
            header = json.loads(line)
            version, name, settings = header["format"], header["detector"], header["settings"]
        except (ValueError, KeyError, TypeError):
            raise ValueError("these bytes are not a saved detector") from None
        if version not in (1, STATE_FORMAT):
            raise ValueError(f"saved in format {version}; this version reads up to {STATE_FORMAT}")
        if name != cls.__name__:
            raise ValueError(f"these bytes hold a {name}, not a {cls.__name__}")
        detector = cls.__new__(cls)
        try:
            restored = cls._settings_type(**settings)
        except TypeError:
            raise ValueError(f"the saved settings are not those of a {name}") from None
        dtype = cls._state_type(restored)
        if version == 1 and "rates" in (dtype.names or ()):
            fields += bytes(dtype["rates"].itemsize)
        if len(fields) != dtype.itemsize:
            raise ValueError(f"the saved state has {len(fields)} bytes, not {dtype.itemsize}")
        Detector.__init__(detector, restored, np.frombuffer(bytearray(fields), dtype))
        return detector

    @staticmethod
    def _state_type(settings: Any) -> np.dtype[np.void]:
        raise NotImplementedError


def as_series(values: ArrayLike) -> tuple[Ints, Floats]:
    """A number or a sequence as kernel input: the state row of each value, and the values."""
    series = np.array(values, dtype=np.float64, ndmin=1)
    if series.ndim != 1:
        raise ValueError(f"expected one series, got an array of shape {series.shape}")
    return np.zeros(len(series), np.int64), series


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)
