"""Bounds what one wild value can teach the model."""

import numpy as np

from tickwatch.detectors._kernel import Record, formula, record, routine

WARM_UP = 24
_WILD = 30.0  # In scales, or during the warm-up in spreads of the values.
_GROWTH = 4.0  # An error up to this many times the largest recent one is not wild.
_FORGETTING = 1 - 1 / 1000

_HELD = record(value="f8", time="i8", offset="i8", step="i8", cadence="f8")
OUTLIERS = record(
    count="i8",
    held=(_HELD, WARM_UP),  # The first values, which are learned together.
    largest="f8",  # Of the recent errors, as clipped.
    side="f8",  # The sign of the last error, if that was wild.
)


@routine
def hold(outliers: Record, value: float, clock: Record) -> None:
    """Keep a value of the warm-up. With the last one, clip those that are far from the rest."""
    held = outliers.held[outliers.count]
    held.value, held.time, held.step, held.cadence = value, clock.time, clock.step, clock.cadence
    held.offset = clock.offset
    outliers.count += 1
    if outliers.count < WARM_UP:
        return
    low, high = np.inf, -np.inf  # The third value from each end.
    least, nonzero = np.inf, 0
    for one in outliers.held:
        below, above = 0, 0
        for other in outliers.held:
            below += other.value <= one.value
            above += other.value >= one.value
        low = min(low, one.value) if below >= 3 else low
        high = max(high, one.value) if above >= 3 else high
        if one.value != 0:
            least, nonzero = min(least, abs(one.value)), nonzero + 1
    spread = high - low if high > low else abs(high) if high != 0 else least if nonzero > 1 else 0.0
    for one in outliers.held:
        if not low - _WILD * spread <= one.value <= high + _WILD * spread:
            one.value = min(max(one.value, low), high)


@formula
def clip_wild(outliers: Record, value: float, centre: float, scale: float) -> float:
    """The value to learn. A second wild one in a row, on the same side, is a shift and passes."""
    error = value - centre
    limit = max(_WILD * scale, _GROWTH * outliers.largest)
    side = np.sign(error) if abs(error) > limit else 0.0
    lone = side != 0 and side != outliers.side
    outliers.side = side
    most = _GROWTH * outliers.largest if outliers.largest > 0 else limit
    outliers.largest = max(_FORGETTING * outliers.largest, min(abs(error), most))
    return float(centre + side * limit) if lone else value
