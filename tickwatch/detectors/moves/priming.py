"""Warming a coin's state from hourly klines: three days of minutes cannot say what is large."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tickwatch.detectors._kernel import Floats, Records, kernel
from tickwatch.detectors.moves.scale import settled
from tickwatch.detectors.moves.step import HOUR, SPANS, MovesSettings


def prime(
    states: Records, row: int, hourly: Records, settings: MovesSettings | None = None
) -> None:
    """Teach `states[row]` the scale and the largest moves of closed hourly candles, in rising time.

    It may be called before the coin's first bar or after. Hours that the state has seen as bars
    are left out. A state that is already primed, or whose bars are over an hour long, is left as
    it is.
    """
    settings = settings or MovesSettings()
    state = states[row]
    usable = (hourly["low"] > 0) & (hourly["low"] <= hourly["high"]) & np.isfinite(hourly["high"])
    if state["seen"]:
        usable &= hourly["time"] + HOUR <= state["first_time"]
    hourly = hourly[usable]
    high, low = np.log(hourly["high"]), np.log(hourly["low"])
    ranges = np.log((high - low)[high > low])
    if state["primed_hours"] or settings.interval > HOUR or not len(ranges):
        return

    scale = state["scale"]
    hours = min(scale["hours"] + len(ranges), settings.memory)
    share = 1 - scale["hours"] / hours
    scale["mean"] += share * (ranges.mean() - scale["mean"])
    scale["hours"] = hours
    scale["value"] = _settled(scale["mean"], float(hours), settings.prior.scale)

    state["primed_hours"], state["primed_since"] = len(hourly), hourly["time"][0]
    state["primed_largest"] = [_widest(high, low, math.ceil(span / 50) + 1) for span in SPANS]


@kernel
def _settled(mean: float, hours: float, pooled: float) -> float:
    # A formula that Python called directly would be compiled again at every start.
    return settled(mean, hours, pooled)


def _widest(high: Floats, low: Floats, hours: int) -> float:
    """The widest range of so many hours in a row, which bounds every move within them."""
    hours = min(hours, len(high))
    tops, bottoms = (sliding_window_view(side, hours) for side in (high, low))
    return float(np.max(tops.max(axis=1) - bottoms.min(axis=1)))
