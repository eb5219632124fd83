"""The chance that a rule on a price fires within a day."""

import math
from collections.abc import Sequence

import numpy as np

from tickwatch.detectors.horizon import PriceFan
from tickwatch.detectors.horizon.swings import BAND, swing_chance
from tickwatch.service.schema.control import Rule
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.schema.times import parse_span

# The minutes ahead that the fan must have.
STEPS = np.array([1, 2, 5, 10, 15, 30, 45, 60, 120, 240, 480, 720, 1080, DAY // MINUTE])


def chance_of_firing(rule: Rule, fan: PriceFan, starts: Sequence[tuple[int, float]]) -> float:
    """`starts` are the past prices that a change can count from, each with its age in ms."""
    if rule.change is None or rule.within is None:
        level = rule.above or rule.below or 0.0
        return _reaches(fan, level, is_rise=rule.above is not None, within=DAY)
    span, (low, high) = parse_span(rule.within), fan.quantiles(BAND)[-1]
    anew = swing_chance(abs(math.log1p(rule.change)), span / MINUTE, np.log(high / low))
    # A move that is under way needs only the rest, for as long as its start stays in the window.
    some = starts[:: len(starts) // len(STEPS) + 1]
    under_way = (
        _reaches(fan, price * (1 + rule.change), is_rise=rule.change > 0, within=span - age)
        for age, price in some
    )
    return max([float(anew), *under_way])


def _reaches(fan: PriceFan, level: float, *, is_rise: bool, within: int) -> float:
    if within < MINUTE:
        return 0.0
    if level < fan.last if is_rise else level > fan.last:
        return 1.0
    return float(np.interp(within / MINUTE, fan.steps, fan.touch(level))) if level > 0 else 0.0
