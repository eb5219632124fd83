"""The distribution of one minute's volume, up to a day ahead."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Floats, Records
from tickwatch.detectors.horizon.fan import NEAR, Near, checked_levels, checked_steps
from tickwatch.detectors.horizon.model import look_ahead
from tickwatch.detectors.horizon.state import KNOTS
from tickwatch.detectors.horizon.weights import shipped

_LOGITS = np.linspace(-14, 14, 225)


class VolumeFan:
    """The volume of the minutes `steps` after the last bar of a one-row state.

    It is zero with the share of minutes that lately had no trade, and otherwise log-logistic.
    With `near`, the first minute is that model's, and its share fades to none at an hour.
    """

    def __init__(self, states: Records, steps: ArrayLike, near: Near | None = None) -> None:
        self.steps = checked_steps(states, steps)
        require(states["minutes"]["reported"][0] > 0, "no volume has been reported")
        knots, _, calendar = look_ahead(states, shipped(), int(self.steps.max()))
        at = np.log(self.steps), np.log(KNOTS)
        self._centres = np.interp(*at, knots["volume_centre"]) + calendar[self.steps - 1]
        self._scales = np.interp(*at, knots["volume_scale"])
        self._idle = float(states["minutes"]["idle"][0])
        self._early = np.flatnonzero(self.steps < (NEAR if near else 0))
        early = self.steps[self._early]
        self._near = near(int(early.max())) if near and len(early) else None
        self._shares = 1 - np.sqrt((early - 1) / (NEAR - 1))

    def quantiles(self, levels: ArrayLike) -> Floats:
        """One row per step and one column per level."""
        wanted = checked_levels(levels)
        odds = np.maximum(wanted - self._idle, 0) / (1 - wanted)
        own: Floats = np.exp(self._centres[:, None]) * odds ** self._scales[:, None]
        if self._near is not None:
            theirs = self._near.quantiles(wanted)[self.steps[self._early] - 1]
            share = self._shares[:, None]
            own[self._early] = share * theirs + (1 - share) * own[self._early]
        return own

    def cdf(self, value: float) -> Floats:
        """Per step, the chance of a volume at or below `value`."""
        require(not math.isnan(value), "the value must be a number")
        chances = np.full(len(self.steps), self._idle if value >= 0 else 0.0)
        if value > 0:
            chances += (1 - self._idle) * _expit((math.log(value) - self._centres) / self._scales)
        if self._near is not None:
            # An average of quantiles has no closed CDF, but it lies between those of its parts.
            own, theirs = chances[self._early], self._near.cdf(value)[self.steps[self._early] - 1]
            table = self.quantiles(_expit(_LOGITS))[self._early]
            found = _expit(np.array([np.interp(value, row, _LOGITS) for row in table]))
            found = np.clip(found, np.minimum(own, theirs), np.maximum(own, theirs))
            chances[self._early] = np.where(self._shares == 1, theirs, found)
        return chances


def _expit(x: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -x))
