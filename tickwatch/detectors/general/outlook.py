"""The forecast distribution for one step: centre + scale × the learned shape."""

import math
from typing import NamedTuple

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, Records, formula, kernel
from tickwatch.detectors.general.audit import HORIZONS, MISS_RATE, settle, stretch
from tickwatch.detectors.general.centre import centre_at, widening
from tickwatch.detectors.general.scale import scale_at
from tickwatch.detectors.shape import shape_cdf, shape_quantile

# The scale of a series that has never moved, in its units.
_LEAST_SCALE = 1e-12


class Outlook(NamedTuple):
    """In the state's units."""

    centre: float
    magnitude: float  # What errors may be in proportion to; 0 once the series has been negative.
    floor: float  # Of the scale.
    widening: float  # For looking more than one step ahead.
    scale: float


@formula
def outlook_at(state: Record, time: float, step: int) -> Outlook:
    ahead = step - state.last_step
    centre = centre_at(state.centre, time, step, ahead)
    magnitude = 0.0
    if state.lowest >= 0:
        centre = max(centre, 0.0)
        magnitude = max(centre, 0.2 * state.last_value, state.tick)
    floor = max(state.tick / 4, _LEAST_SCALE * max(abs(centre), 1e-3))
    wider = widening(state.centre, ahead) * stretch(state.audits, ahead) if ahead > 1 else 1.0
    return Outlook(centre, magnitude, floor, wider, wider * scale_at(state.scale, magnitude, floor))


@formula
def outlook_quantile(state: Record, outlook: Outlook, level: float) -> float:
    """In the series' own units. One that has never been negative is not forecast to be."""
    value = outlook.centre + outlook.scale * shape_quantile(state.shape, level)
    return float(state.unit * (max(value, 0.0) if state.lowest >= 0 else value))


@formula
def audit_bands(state: Record, value: float) -> None:
    """Settle the forecasts that were made for this value, and open the next ones."""
    clock = state.clock
    for k in range(len(HORIZONS)):
        audit, horizon = state.audits[k], HORIZONS[k]
        if audit.due == clock.step:
            settle(audit, value)
        if audit.due <= clock.step:
            audit.due = clock.step + horizon
            outlook = outlook_at(state, clock.time + horizon * clock.cadence, audit.due)
            audit.low = outlook.centre + outlook.scale * shape_quantile(state.shape, MISS_RATE / 2)
            audit.high = outlook.centre + outlook.scale * shape_quantile(
                state.shape, 1 - MISS_RATE / 2
            )


@kernel
def look_ahead(states: Records, horizon: int, levels: Floats, value: float) -> Floats:
    """Per step after the last point: its quantiles at `levels`, and last its CDF at `value`."""
    state, clock = states[0], states[0].clock
    table = np.empty((horizon, len(levels) + 1))
    for h in range(horizon):
        outlook = outlook_at(state, clock.time + (h + 1) * clock.cadence, clock.step + h + 1)
        for k in range(len(levels)):
            table[h, k] = outlook_quantile(state, outlook, levels[k])
        if value < 0 <= state.lowest:
            table[h, -1] = 0.0
        elif state.unit == 0 or math.isinf(value):
            table[h, -1] = value >= 0
        else:
            size = (value / state.unit - outlook.centre) / outlook.scale
            table[h, -1] = shape_cdf(state.shape, min(max(size, -1e100), 1e100))
    return table
