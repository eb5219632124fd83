"""The baseline's parameters, and their values for each kind of series."""

from typing import NamedTuple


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
    # Two cycles, by their length in steps; 0 for none.
    long_season: int = 0
    long_season_gain: float = 0.0
    short_season: int = 0
    short_season_gain: float = 0.0

    # The errors' scale mixes three averages of their size; the slow one has the weight left over.
    fast_rate: float = 1 / 10
    medium_rate: float = 1 / 100
    slow_rate: float = 1 / 2000
    fast_weight: float = 0.3
    medium_weight: float = 0.4


def price_settings() -> BaselineSettings:
    """A random walk in the logarithm."""
    return BaselineSettings(
        logarithmic=True,
        symmetric=True,
        level_gain=1.0,
        fast_rate=1 / 8,
        medium_rate=1 / 60,
        fast_weight=0.42,
        medium_weight=0.48,
    )


def volume_settings(interval: int) -> BaselineSettings:
    """Log volume around a level, with the rhythms of the day and the hour. `interval` is in ms."""

    def cycle(span: int) -> int:
        return span // interval if span % interval == 0 and span > interval else 0

    day = cycle(86_400_000)
    return BaselineSettings(
        logarithmic=True,
        rests_at_zero=True,
        level_gain=0.004,
        burst_gain=0.25,
        burst_damping=0.7,
        swell_gain=0.08,
        swell_damping=0.99,
        long_season=day or cycle(7 * 86_400_000),
        long_season_gain=min(0.05, 3 / day) if day else 0.05,
        short_season=cycle(3_600_000),
        short_season_gain=0.01,
        fast_weight=0.1,
        medium_weight=0.5,
    )
