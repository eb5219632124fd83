"""The baseline's state for one series, and how each of its components learns.

The mean is a level, a damped trend and two departures that fade. The seasons are two cycles of
offsets, such as the time of day and the minute of the hour. The errors' size is kept apart from
how often there is none: on a pair that trades once in ten minutes, an average over all minutes
would shrink to nothing. A fresh state is all zeros.
"""

from typing import NamedTuple

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, formula, record
from tickwatch.detectors.averages import AVERAGES
from tickwatch.detectors.baseline.settings import BaselineSettings
from tickwatch.detectors.forecast import LEVELS
from tickwatch.detectors.shape import SHAPE

MEAN = record(level="f8", trend="f8", burst="f8", swell="f8")

# A cycle with more steps than slots shares each slot between neighbouring steps.
LONG_SLOTS, SHORT_SLOTS = 48, 60

SEASON = record(long=("f4", LONG_SLOTS), short=("f4", SHORT_SLOTS))
LARGEST_OFFSET = 1e30  # Single precision ends at 3e38.

# The horizons at which the baseline checks its own 90% band.
AUDITED_HORIZONS = np.array([5, 15, 60])

# At most one open band per audited horizon, and the correction from its past misses.
# At the step `due`, an open band is checked, or else the next one is opened.
AUDIT = record(due="i8", low="f8", high="f8", log_stretch="f8", checked="i4", open="?")

BASELINE = record(
    seen="i8",
    next_step="i8",  # After the last one offered, even if its value was missing.
    last_step="i8",
    last_value="f8",
    tick="f8",
    mean=MEAN,
    season=SEASON,
    size=AVERAGES,  # Of the errors, where the series moved.
    rest=AVERAGES,  # Of 1 where it rested and 0 where it moved.
    shape=SHAPE,
    knots=("u1", len(LEVELS)),  # Where each quantile last lay in the shape.
    next_audit="i8",
    audits=(AUDIT, len(AUDITED_HORIZONS)),
)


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


@formula
def blend(fast: float, medium: float, slow: float, settings: BaselineSettings) -> float:
    """The weighted mean of three averages, which forecasts the next value."""
    slow_weight = 1 - settings.fast_weight - settings.medium_weight
    return settings.fast_weight * fast + settings.medium_weight * medium + slow_weight * slow


@formula
def expected(averages: Record, settings: BaselineSettings) -> float:
    return blend(averages.fast, averages.medium, averages.slow, settings)


class Phase(NamedTuple):
    """Where a step falls in each cycle."""

    long_slot: int
    short_slot: int
    starts_long: bool


@formula
def _slot(phase: int, length: int, slots: int) -> int:
    # phase × slots // length, without the division: the ratio is the same for a whole batch.
    return phase if length <= slots else int((phase + 0.5 / slots) * (slots / length))


@formula
def phase_of(step: int, settings: BaselineSettings) -> Phase:
    long, short = step % settings.long_season, step % settings.short_season
    return Phase(
        _slot(long, settings.long_season, LONG_SLOTS),
        _slot(short, settings.short_season, SHORT_SLOTS),
        long == 0,
    )


@formula
def _centre(offsets: Floats, length: int) -> None:
    used, total = min(length, len(offsets)), 0.0
    for slot in range(used):
        total += offsets[slot]
    for slot in range(used):
        offsets[slot] -= total / used


@formula
def learn_season(season: Record, phase: Phase, error: float, settings: BaselineSettings) -> None:
    season.long[phase.long_slot] += settings.long_season_gain * error
    season.short[phase.short_slot] += settings.short_season_gain * error
    if phase.starts_long:
        # What all slots share belongs to the level. Left here, it would grow without bound.
        _centre(season.long, settings.long_season)
        _centre(season.short, settings.short_season)
