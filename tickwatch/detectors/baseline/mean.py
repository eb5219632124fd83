"""Where a series is heading: a level, a damped trend, and two departures that fade."""

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.baseline.settings import BaselineSettings

MEAN = record(level="f8", trend="f8", burst="f8", swell="f8")


@formula
def advance_mean(mean: Record, settings: BaselineSettings) -> None:
    mean.trend *= settings.trend_damping
    mean.level += mean.trend
    mean.burst *= settings.burst_damping
    mean.swell *= settings.swell_damping


@formula
def learn_mean(mean: Record, error: float, seen: int, settings: BaselineSettings) -> None:
    # A young level is close to a plain average, so that the first value does not linger.
    mean.level += max(settings.level_gain, 0.5 / seen) * error
    mean.trend += settings.trend_gain * error
    mean.burst += settings.burst_gain * error
    mean.swell += settings.swell_gain * error
