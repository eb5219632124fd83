"""Where a series is heading: level, damped trend, two fading departures and two seasons."""

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.baseline.settings import BaselineSettings

# A cycle with more steps than slots shares each slot between neighbouring steps.
LONG_SLOTS, SHORT_SLOTS = 48, 60

MEAN = record(
    level="f8",
    trend="f8",
    burst="f8",
    swell="f8",
    long_season=("f8", LONG_SLOTS),
    short_season=("f8", SHORT_SLOTS),
)


@formula
def _slot(step: int, length: int, slots: int) -> int:
    phase = step % length
    return phase if length <= slots else phase * slots // length


@formula
def season_at(mean: Record, step: int, settings: BaselineSettings) -> float:
    total = 0.0
    if settings.long_season:
        total += mean.long_season[_slot(step, settings.long_season, LONG_SLOTS)]
    if settings.short_season:
        total += mean.short_season[_slot(step, settings.short_season, SHORT_SLOTS)]
    return total


@formula
def centre_at(mean: Record, step: int, settings: BaselineSettings) -> float:
    """The forecast for the next step, which is `step`."""
    return float(mean.level + mean.burst + mean.swell + season_at(mean, step, settings))


@formula
def advance_mean(mean: Record, settings: BaselineSettings) -> None:
    mean.trend *= settings.trend_damping
    mean.level += mean.trend
    mean.burst *= settings.burst_damping
    mean.swell *= settings.swell_damping


@formula
def learn_mean(mean: Record, step: int, error: float, seen: int, s: BaselineSettings) -> None:
    # A young level is a plain average, so that the first value does not linger.
    mean.level += max(s.level_gain, 0.5 / seen) * error
    mean.trend += s.trend_gain * error
    mean.burst += s.burst_gain * error
    mean.swell += s.swell_gain * error
    if s.long_season:
        mean.long_season[_slot(step, s.long_season, LONG_SLOTS)] += s.long_season_gain * error
    if s.short_season:
        mean.short_season[_slot(step, s.short_season, SHORT_SLOTS)] += s.short_season_gain * error
