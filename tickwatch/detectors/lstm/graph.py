"""Running an encoder-decoder's ONNX graph for many series, each with its own number of steps."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.detectors.lstm.inputs import Prepared, Singles, levels_of, minute_of_week
from tickwatch.detectors.lstm.mixture import COMPONENT
from tickwatch.detectors.models import Features, ModelError, load_model

_LARGEST_SETTING = 4096


class Sizes(NamedTuple):
    inputs: int
    hints: int
    metrics: int


class Decoded(NamedTuple):
    """`parts` and `rests` are laid out as (step ahead, forecast, metric)."""

    parts: Records
    rests: Singles
    hidden: Singles
    cell: Singles


class Graph:
    """A loaded model that has passed a trial run. Raises `ModelError` if it cannot be served."""

    def __init__(self, path: Path, *, kind: str, features: Features, sizes: Sizes) -> None:
        self.card, self._network = load_model(path, kind=kind, features=features)
        self.sizes = sizes
        try:
            self.width = self.card.setting("hidden", int)
            self.horizon = self.card.setting("horizon", int)
            if not all(1 <= size <= _LARGEST_SETTING for size in (self.width, self.horizon)):
                raise ModelError(f"its width and horizon must be from 1 to {_LARGEST_SETTING}")
            if self.card.interval < 1:
                raise ModelError("its interval must be at least 1 ms")
            self._components = self._try_out()
        except ModelError as error:
            raise ModelError(f"{path.with_suffix('.onnx').name}: {error}") from None

    def _try_out(self) -> int:
        zeros = np.zeros((1, self.width), np.float32)
        times = np.zeros((self.horizon, 1), np.int64)
        hints = np.zeros((self.horizon, 1, self.sizes.hints), np.float32)
        try:
            parts, rests, hidden, _ = self.decode(times, hints, zeros[:, :1] + 1, zeros)
        except (ValueError, KeyError, IndexError) as error:
            raise ModelError(f"its graph is not an encoder-decoder's ({error})") from None
        expected = (self.horizon, 1, self.sizes.metrics)
        if parts.shape[:-1] != expected or rests.shape != expected or hidden.shape != zeros.shape:
            raise ModelError("its graph's outputs do not have the sizes on its card")
        if not all(np.isfinite(x).all() for x in (parts.view(np.float32), rests, hidden)):
            raise ModelError("its graph gives forecasts that are not finite")
        return int(parts.shape[-1])

    def run(
        self,
        inputs: Singles,
        times: Ints,
        hints: Singles,
        levels: Singles,
        state: tuple[Singles, Singles],
    ) -> Decoded:
        """Read `inputs`, laid out as (time, series, ·), and forecast before each of them.

        `times` and `hints` have one more axis in front, for the steps ahead.
        """
        offered: dict[str, np.ndarray] = {
            "inputs": inputs,
            "minutes": minute_of_week(times),
            "hints": hints,
            "levels": levels,
            "hidden": state[0][None],
            "cell": state[1][None],
        }
        # The export drops an input that the likelihood has no use for.
        parts, rests, hidden, cell = self._network.run(
            {name: offered[name] for name in self._network.inputs}
        )
        return Decoded(parts.view(COMPONENT)[..., 0], rests, hidden[0], cell[0])

    def decode(self, times: Ints, hints: Singles, levels: Singles, hidden: Singles) -> Decoded:
        """Forecast `times`, laid out as (step ahead, series), from the encoder's `hidden`."""
        unread = np.zeros((1, len(hidden), self.sizes.inputs), np.float32)
        return self.run(unread, times[:, None], hints[:, None], levels[None], (hidden, hidden))

    def advance(self, states: Records, rows: Ints, new: Prepared) -> tuple[Records, Singles]:
        """Step `states[rows[i]]` by row `i` of `new`, and return the forecast made for each.

        Its mixtures and its chances of rest are laid out as (metric, row).
        """
        shape = (self.sizes.metrics, len(rows))
        parts, rests = np.empty((*shape, self._components), COMPONENT), np.empty(shape, np.float32)
        levels = levels_of(new.frames)
        for series, at in _rectangles(rows):
            out = self.run(
                new.inputs.take(at, axis=0),
                new.times[at][None],
                new.hints.take(at, axis=0)[None],
                levels.take(at, axis=0),
                (states["hidden"][series], states["cell"][series]),
            )
            states["hidden"][series], states["cell"][series] = out.hidden, out.cell
            # NumPy copies records field by field, and plain bytes much faster.
            whole = f"V{self._components * COMPONENT.itemsize}"
            parts.view(whole)[:, at.ravel(), 0] = out.parts[0].view(whole)[..., 0].T
            rests[:, at.ravel()] = out.rests[0].T
        return parts, rests


def _rectangles(rows: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Series that appear equally often, and their positions in `rows` as (time, series)."""
    order = np.argsort(rows, kind="stable")
    firsts = np.flatnonzero(np.diff(rows[order], prepend=-1))
    counts = np.diff(firsts, append=len(rows))
    for count in np.unique(counts):
        at = order[firsts[counts == count] + np.arange(count)[:, None]]
        yield rows[at[0]], at
