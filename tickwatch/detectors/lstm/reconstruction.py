"""The paper's anomaly mode: score each point by how badly an autoencoder reconstructs it."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tickwatch.detectors._detector import LARGEST_VALUE, require
from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.lstm.frames import FRAME, frame_pits
from tickwatch.detectors.lstm.graph import Graph, Sizes
from tickwatch.detectors.lstm.inputs import Singles, levels_of
from tickwatch.detectors.models import Features
from tickwatch.detectors.ties import ROUNDING

FEATURES = Features("reconstruction", 1)
SIZES = Sizes(inputs=1, hints=1, metrics=1)

_WINDOWS_AT_ONCE = 512


def standardise(windows: Floats) -> tuple[Singles, Records]:
    """The inputs and frames of windows laid out as (time, window), each on its own scale."""
    centre = windows.mean(axis=0)
    scale = np.maximum(windows.std(axis=0), ROUNDING * np.abs(centre) + 1 / LARGEST_VALUE)
    frames = np.zeros(windows.shape, FRAME)
    frames["centre"], frames["scale"], frames["actual"] = centre, scale, windows
    frames["rest"] = frames["rest_value"] = frames["floor"] = -np.inf
    frames["walked"], frames["ready"] = 1, True
    return ((windows - centre) / scale).astype(np.float32)[..., None], frames[..., None]


class Reconstructor:
    """Marks the points of a past stretch that do not fit the shape of their surroundings.

    It sees both sides of a point, so it is for looking back and never raises alerts.
    Raises `ModelError` for a model that cannot be used.
    """

    def __init__(self, path: Path) -> None:
        self._graph = Graph(path, kind=FEATURES.name, features=FEATURES, sizes=SIZES)
        self.card = self._graph.card
        self.window = self._graph.horizon

    def pits(self, times: ArrayLike, values: ArrayLike) -> Floats:
        """Each value's CDF, averaged over all the windows that hold it. NaN if it is missing."""
        when, what = np.asarray(times, np.int64), np.asarray(values, np.float64)
        require(when.ndim == 1 and when.shape == what.shape, "there must be one time per value")
        known = np.flatnonzero(np.abs(what) < LARGEST_VALUE)
        require(len(known) >= self.window, f"it takes at least {self.window} values")
        totals, counts = np.zeros(len(what)), np.zeros(len(what))
        windows = np.lib.stride_tricks.sliding_window_view(known, self.window).T
        for start in range(0, windows.shape[1], _WINDOWS_AT_ONCE):
            rows = windows[:, start : start + _WINDOWS_AT_ONCE]
            np.add.at(totals, rows.ravel(), self._window_pits(when[rows], what[rows]))
            np.add.at(counts, rows.ravel(), 1)
        return totals / np.where(counts > 0, counts, np.nan)

    def outliers(
        self, times: ArrayLike, values: ArrayLike, *, credible: float = 0.9
    ) -> NDArray[np.bool_]:
        """Which values fall outside the central interval that holds `credible` of the chance."""
        require(0 < credible < 1, "credible must be between 0 and 1")
        return np.abs(self.pits(times, values) - 0.5) > credible / 2

    def _window_pits(self, times: Ints, windows: Floats) -> Floats:
        inputs, frames = standardise(windows)
        no_hints, levels = np.zeros_like(inputs), levels_of(frames)
        fresh = np.zeros((windows.shape[1], self._graph.width), np.float32)
        hidden = self._graph.run(inputs, times[None], no_hints[None], levels, (fresh, fresh)).hidden
        out = self._graph.decode(times, no_hints, levels[0], hidden)
        return frame_pits(frames.ravel(), out.parts.reshape(windows.size, -1), out.rests.ravel())
