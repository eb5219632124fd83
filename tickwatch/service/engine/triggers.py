"""When one rule fires, and when it is armed again."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tickwatch.detectors._kernel import Records
from tickwatch.service.schema.control import Rule
from tickwatch.service.schema.series import PRICE, metrics_of, split_series
from tickwatch.service.schema.times import parse_span

# A rule is armed again by a close this far clear of its level, or a change under this share of
# its own. Failing that, as on a stablecoin, by this many observations in a row without a breach.
LEVEL_MARGIN, CHANGE_MARGIN, CALM_OBSERVATIONS = 0.01, 0.5, 60
# The window keeps no more entries than this, so it may end this share of its span early.
_WINDOW_ENTRIES = 2000
_ROUNDING = 1e-12


class Reading(NamedTuple):
    """One tick, as a rule sees it. A point or a volume has one value for all four prices."""

    at: int
    time: int
    open: float
    high: float
    low: float
    close: float


class Breach(NamedTuple):
    """The series went from `origin`, in the tick at `since`, to `value`."""

    since: int
    origin: float
    value: float


class Trigger:
    """A rule and its state. Values are kept times `sign`, so that every breach is a rise.

    Attributes:
        calm: The observations since the last breach.
        window: The time and value of each candidate for the start of a change, furthest first.
    """

    def __init__(self, rule: Rule, interval: int | None) -> None:
        self.rule = rule
        self.owner, self.metric = split_series(rule.series)
        self.sign = 1 if rule.above is not None or (rule.change or 0) > 0 else -1
        self._level = self.sign * (rule.above or rule.below or 0.0)
        self._span = parse_span(rule.within) if rule.within else 0
        # A candle's prices run to its end, so that is where its window is measured from.
        self._length = (interval or 0) if self.metric == PRICE else 0
        self.armed, self.calm = True, 0
        self.window: deque[tuple[int, float]] = deque()

    def readings(self, ticks: Records) -> Iterator[Reading]:
        """The ticks that have usable values."""
        is_price = self.metric == PRICE
        names = Reading._fields[2:] if is_price else [metrics_of(self.owner)[self.metric]] * 4
        values = np.stack([ticks[name] for name in names])
        values = np.where(np.isnan(values), values[-1], values)
        usable = np.isfinite(values).all(axis=0) & ((values > 0).all(axis=0) | (not is_price))
        at = np.flatnonzero(usable)
        return map(Reading, at.tolist(), ticks["time"][at].tolist(), *values[:, at].tolist())

    def step(self, reading: Reading, *, may_fire: bool = True) -> Breach | None:
        """Take the next reading. Gives the breach if the rule fires."""
        sign, ends = self.sign, (reading.low, reading.high)
        near, far = (sign * value for value in ends[::sign])
        if self.rule.change is None:
            breach = Breach(reading.time, sign * reading.open, far)
            is_breach = far > self._level
            is_clear = sign * reading.close <= self._level - LEVEL_MARGIN * abs(self._level)
        else:
            breach = max(self._ways(reading, near, far), key=_change)
            share = _change(breach) / abs(self.rule.change)
            is_breach, is_clear = share >= 1 - _ROUNDING, share < CHANGE_MARGIN
            self._remember(reading.time, near)
        self.calm = 0 if is_breach else self.calm + 1
        if not is_breach:
            self.armed = self.armed or is_clear or self.calm >= CALM_OBSERVATIONS
        elif self.armed and may_fire:
            self.armed = False
            return Breach(breach.since, sign * breach.origin, sign * breach.value)
        return None

    def _ways(self, reading: Reading, near: float, far: float) -> Iterable[Breach]:
        """The changes that surely happened: within a candle, high and low may come in any order."""
        time, window = reading.time, self.window
        while window and window[0][0] < time + self._length - self._span:
            window.popleft()
        yield Breach(time, self.sign * reading.open, far)
        yield Breach(time, near, self.sign * reading.close)
        if window:
            yield Breach(*window[0], far)

    def _remember(self, time: int, value: float) -> None:
        window = self.window
        if value == 0:  # No change is a share of it.
            return
        while window and window[-1][1] >= value:
            window.pop()
        if not window or time - window[-1][0] >= self._span / _WINDOW_ENTRIES:
            window.append((time, value))


def _change(breach: Breach) -> float:
    return (breach.value - breach.origin) / abs(breach.origin) if breach.origin else -math.inf
