"""The baseline's parameters, and their values for each kind of series."""

from typing import NamedTuple

_HOUR = 3_600_000
_DAY = 24 * _HOUR


class BaselineSettings(NamedTuple):
    """A gain is the share of each error that a part of the mean takes up."""

    logarithmic: bool = False
    # The value that a series returns to exactly: zero (no trade), or else its last (no move).
    rests_at_zero: bool = False
    symmetric: bool = False
    warm_up: int = 30

    level_gain: float = 0.1
    trend_gain: float = 0.0
    trend_damping: float = 0.98
    # Two departures from the level that fade: a burst within minutes, a swell within hours.
    burst_gain: float = 0.0
    burst_damping: float = 0.0
    swell_gain: float = 0.0
    swell_damping: float = 0.0
    # Two cycles, by their length in steps. They shift the mean, or else stretch the errors.
    seasonal_scale: bool = False
    long_season: int = 1
    long_season_gain: float = 0.0
    short_season: int = 1
    short_season_gain: float = 0.0

    # The errors' scale mixes three averages of their size; the slow one has the weight left over.
    fast_rate: float = 1 / 10
    medium_rate: float = 1 / 100
    slow_rate: float = 1 / 2000
    fast_weight: float = 0.3
    medium_weight: float = 0.4


def _cycles(interval: int) -> tuple[int, int]:
    """The steps in a day and in an hour; for daily bars, in a week. 1 where there is no cycle."""
    week, day, hour = (
        span // interval if span % interval == 0 else 1 for span in (7 * _DAY, _DAY, _HOUR)
    )
    return (day if day > 1 else week), hour


def price_settings(interval: int = 60_000) -> BaselineSettings:
    """A random walk in the logarithm, whose volatility has seasons. `interval` is in ms."""
    long, short = _cycles(interval)
    return BaselineSettings(
        logarithmic=True,
        symmetric=True,
        level_gain=1.0,
        seasonal_scale=True,
        long_season=long,
        long_season_gain=min(0.01, 1.5 / long) if long > 1 else 0.0,
        short_season=short,
        short_season_gain=0.002 if short > 1 else 0.0,
        fast_rate=1 / 5,
        medium_rate=1 / 40,
        fast_weight=0.42,
        medium_weight=0.47,
    )


def volume_settings(interval: int = 60_000) -> BaselineSettings:
    """Log volume around a level, with the rhythms of the day and the hour. `interval` is in ms."""
    long, short = _cycles(interval)
    return BaselineSettings(
        logarithmic=True,
        rests_at_zero=True,
        level_gain=0.006,
        burst_gain=0.28,
        burst_damping=0.75,
        swell_gain=0.08,
        swell_damping=0.99,
        long_season=long,
        long_season_gain=min(0.05, 3 / long) if long > 1 else 0.0,
        short_season=short,
        short_season_gain=0.006 if short > 1 else 0.0,
        fast_weight=0.1,
        medium_weight=0.5,
    )
