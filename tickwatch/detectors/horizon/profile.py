"""An hourly quantity's averages at several scales, and its calendar."""

import math

from tickwatch.detectors._kernel import Floats, Record, formula
from tickwatch.detectors.horizon.state import HOUR_SPANS, SPANS

# 1970 began on a Thursday.
_FROM_MONDAY = 72
_HOUR_GAIN = 0.015
_WEEKDAY_GAIN = 0.004
# No single hour, such as a bad print, counts for more than this many usual ones.
_LARGEST_RATIO = 100.0
_LARGEST_EFFECT = 1.5


@formula
def hour_of_week(hour: int) -> int:
    return (hour + _FROM_MONDAY) % 168


@formula
def calendar_effect(profile: Record, prior: Floats, hour: int) -> float:
    """The log of how this hour compares with an average one."""
    slot = hour_of_week(hour)
    return float(prior[slot] + profile.by_hour[slot % 24] + profile.by_weekday[slot // 24])


@formula
def _nudge(effects: Floats, slot: int, change: float) -> None:
    """Move one effect, and keep their sum at zero."""
    if abs(effects[slot] + change) < _LARGEST_EFFECT:
        effects[slot] += change
        for k in range(len(effects)):
            effects[k] -= change / len(effects)


@formula
def learn_hour(profile: Record, prior: Floats, hour: int, value: float) -> None:
    value *= math.exp(-calendar_effect(profile, prior, hour))
    day, week, slot = profile.mean[1], profile.mean[2], hour_of_week(hour)
    if day > 0:
        value = min(value, _LARGEST_RATIO * max(day, week))
    if day > 0 and profile.seen >= 24:
        _nudge(profile.by_hour, slot % 24, _HOUR_GAIN * (min(value / day, 3.0) - 1))
        _nudge(profile.by_weekday, slot // 24, _WEEKDAY_GAIN * (min(value / week, 3.0) - 1))
    profile.seen += 1
    for k in range(SPANS):
        profile.mean[k] += (value - profile.mean[k]) / min(profile.seen, HOUR_SPANS[k])
