"""A price's distribution up to a day ahead: where it closes, and how far it reaches on the way."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.horizon.fan import NEAR, Near, checked_levels, checked_steps
from tickwatch.detectors.horizon.model import look_ahead
from tickwatch.detectors.horizon.state import KNOTS
from tickwatch.detectors.horizon.tails import t4_beyond, t4_chance
from tickwatch.detectors.horizon.weights import CLOSE, HIGHEST, LOWEST, shipped

# Distances are tabulated at these chances of being exceeded, and are linear in |t| between them.
_CHANCES = np.array([*np.arange(10, 0, -1) / 10, 0.05, 0.02, 0.01, 0.002, 2e-4, 2e-5, 2e-6])
_GRID = t4_beyond(_CHANCES)
_NEAR_LEVELS = np.concatenate([_CHANCES / 2, 1 - _CHANCES / 2])
# The near model's share at each knot up to an hour.
_NEAR_SHARES = np.array([1.0, 0.85, 0.7, 0.55, 0.45, 0.35])

# Gauss-Legendre nodes for a mean over a tail. Their fourth power makes a t(4)'s tail smooth.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_TAIL, _TAIL_WEIGHTS = ((_ROOTS + 1) / 2) ** 4, 2 * _WEIGHTS * ((_ROOTS + 1) / 2) ** 3


class Risk(NamedTuple):
    """Losses as positive shares of the position's value, one for each step."""

    value_at_risk: Floats
    expected_shortfall: Floats


class PriceFan:
    """The price at each of `steps` minutes after the last bar of a one-row state.

    The median is the last price. A distance from it is the hyperbolic sine of the log return:
    the same thing for everyday moves, but a heavy tail then leaves the price a finite mean.

    With `near`, the first minute has that model's width, and the first hour is a blend. What the
    blend changed of the hour's variance stays changed beyond it, so the fan has no step.
    """

    def __init__(self, states: Records, steps: ArrayLike, near: Near | None = None) -> None:
        self.steps = checked_steps(states, steps)
        self.last = float(states["minutes"]["close"][0])
        knots = KNOTS[: np.searchsorted(KNOTS, self.steps.max()) + 1]
        ahead, clock, _ = look_ahead(states, shipped(), int(knots[-1]))
        tables = _own_tables(ahead[: len(knots)])
        if near is not None:
            tables *= _blend(tables[CLOSE], knots, near)
        # By curve, knot and chance. No distance shrinks with the horizon or with its rarity.
        self._tables = np.maximum.accumulate(np.maximum.accumulate(tables, axis=1), axis=2)
        # Between knots, distances grow with the root of the variance that the calendar lets pass.
        root = np.sqrt(clock)
        place = np.interp(root[self.steps - 1], root[knots - 1], np.arange(len(knots)))
        self._before = place.astype(np.int64)
        self._after = np.minimum(self._before + 1, len(knots) - 1)
        self._past = (place - self._before)[:, None]

    def quantiles(self, levels: ArrayLike) -> Floats:
        """Of the close: one row per step and one column per level."""
        wanted = checked_levels(levels)
        distances = self._distances(CLOSE, 2 * np.minimum(wanted, 1 - wanted))
        return self.last * _ratio(np.sign(wanted - 0.5) * distances)

    def cdf(self, value: float) -> Floats:
        """Per step, the chance of closing at or below `value`."""
        beyond = self._chances(CLOSE, value) / 2
        return beyond if value < self.last else 1 - beyond

    def lowest(self, levels: ArrayLike) -> Floats:
        """Quantiles of the lowest low from now up to each step."""
        return self.last * _ratio(-self._reach(LOWEST, checked_levels(levels)))

    def highest(self, levels: ArrayLike) -> Floats:
        """Quantiles of the highest high from now up to each step."""
        return self.last * _ratio(self._reach(HIGHEST, 1 - checked_levels(levels)))

    def touch(self, level: float) -> Floats:
        """Per step, the chance that a low or a high has reached `level` by then."""
        if level == self.last:
            return np.ones(len(self.steps))
        reached = self._chances(LOWEST if level < self.last else HIGHEST, level)
        return np.maximum(reached, self._chances(CLOSE, level) / 2)

    def risk(self, confidence: float, *, short: bool = False) -> Risk:
        """The loss exceeded with a chance of 1 − `confidence`, and the mean loss when it is."""
        require(0.5 < confidence < 1, "confidence must be between 0.5 and 1")
        distances = self._distances(CLOSE, 2 * (1 - confidence) * np.append(1.0, _TAIL))
        losses = _ratio(distances) - 1 if short else 1 - _ratio(-distances)
        return Risk(losses[:, 0], losses[:, 1:] @ _TAIL_WEIGHTS)

    def _by_step(self, by_knot: Floats) -> Floats:
        before = by_knot.take(self._before, axis=0)
        return before + self._past * (by_knot.take(self._after, axis=0) - before)

    def _distances(self, curve: int, chances: Floats) -> Floats:
        x, table = t4_beyond(chances), self._tables[curve]
        left = np.minimum(np.searchsorted(_GRID, x, "right") - 1, len(_GRID) - 2)
        past = (x - _GRID[left]) / (_GRID[left + 1] - _GRID[left])
        return self._by_step(table[:, left] + past * (table[:, left + 1] - table[:, left]))

    def _reach(self, curve: int, chances: Floats) -> Floats:
        """A level that is closed beyond has been touched."""
        closed = self._distances(CLOSE, np.minimum(2 * chances, 1))
        return np.maximum(self._distances(curve, chances), closed)

    def _chances(self, curve: int, price: float) -> Floats:
        """The inverse of `_distances`, at this price's distance."""
        require(not math.isnan(price), "the value must be a number")
        ratio = price / self.last
        if not 1e-100 < ratio < 1e100:
            return np.zeros(len(self.steps))
        distance, table = abs(ratio - 1 / ratio) / 2, self._by_step(self._tables[curve])
        left = np.minimum((table <= distance).sum(axis=1) - 1, len(_GRID) - 2)
        low, high = (table[np.arange(len(table)), column] for column in (left, left + 1))
        past = (distance - low) / np.maximum(high - low, 1e-100)
        return t4_chance(_GRID[left] + past * (_GRID[left + 1] - _GRID[left]))


def _ratio(distances: Floats) -> Floats:
    return np.exp(np.arcsinh(distances))


def _own_tables(knots: Records) -> Floats:
    weights = shipped()[0]
    scales = np.array([knots["close_scale"], knots["reach_scale"], knots["reach_scale"]])
    factors, powers = weights["factor"][: len(knots)].T, weights["power"][: len(knots)].T
    return np.asarray(
        (scales * factors)[..., None] * _GRID ** (powers + knots["extra_power"])[..., None]
    )


def _blend(own: Floats, knots: Ints, near: Near) -> Floats:
    """By what factor each of the close's distances changes when the near model has its say."""
    early = knots[knots <= NEAR]
    count = len(early)
    quantiles = near(int(early[-1])).quantiles(_NEAR_LEVELS)[early - 1]
    logs = np.log(np.clip(quantiles, 1e-300, 1e300))
    theirs = np.sinh(np.minimum((logs[:, len(_GRID) :] - logs[:, : len(_GRID)]) / 2, 100))
    blended = np.empty_like(own)
    blended[:count] = own[:count] + _NEAR_SHARES[:count, None] * (theirs - own[:count])
    later = np.maximum(own[count:] ** 2 - own[count - 1] ** 2, 0)
    blended[count:] = np.sqrt(blended[count - 1] ** 2 + later)
    return np.divide(blended, own, out=np.zeros_like(own), where=own > 0)
