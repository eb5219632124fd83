"""A series thinned for drawing. Each stretch keeps its lowest and highest value, so spikes stay."""

from typing import Any

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records, record

_POINT = record(time="i8", value="f8")
_STRETCH = record(first="i8", lowest=_POINT, highest=_POINT, low="f8", high="f8")


class Envelope:
    def __init__(self) -> None:
        self._stretches = np.empty(0, _STRETCH)
        self._seen, self._width = 0, 1

    def add(self, times: Ints, values: Floats, low: Floats, high: Floats) -> None:
        known = np.flatnonzero(np.isfinite(values))
        new = np.empty(len(known), _STRETCH)
        new["first"] = self._seen + np.arange(len(known))
        new["low"], new["high"] = low[known], high[known]
        for end in ("lowest", "highest"):
            new[end]["time"], new[end]["value"] = times[known], values[known]
        self._seen += len(known)
        self._stretches = np.concatenate([self._stretches, new], dtype=_STRETCH)

    def thin(self, most: int) -> None:
        """Down to at most `most` stretches."""
        while self._seen > most * self._width:
            self._width *= 2
        if self._width > 1:
            self._stretches = _joined(self._stretches, self._stretches["first"] // self._width)

    def rows(self) -> dict[int, tuple[float, float, float]]:
        """By time: a value, and the reach of the bands in its stretch."""
        stretches: list[Any] = self._stretches.tolist()
        return {
            time: (value, low, high)
            for _, lowest, highest, low, high in stretches
            for time, value in (lowest, highest)
        }


def _joined(stretches: Records, groups: Ints) -> Records:
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    sizes, joined = np.diff(starts, append=len(groups)), stretches[starts]
    for end, band, extreme in (("lowest", "low", np.fmin), ("highest", "high", np.fmax)):
        values = stretches[end]["value"]
        reaching = np.flatnonzero(values == np.repeat(extreme.reduceat(values, starts), sizes))
        joined[end] = stretches[end][reaching[np.searchsorted(reaching, starts)]]
        joined[band] = extreme.reduceat(stretches[band], starts)
    return joined
