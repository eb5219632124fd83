"""Two cycles of offsets, such as the time of day and the minute of the hour."""

from tickwatch.detectors._kernel import Floats, Record, formula, record
from tickwatch.detectors.baseline.settings import BaselineSettings

# A cycle with more steps than slots shares each slot between neighbouring steps.
LONG_SLOTS, SHORT_SLOTS = 48, 60

SEASON = record(long=("f4", LONG_SLOTS), short=("f4", SHORT_SLOTS))


@formula
def _slot(phase: int, length: int, slots: int) -> int:
    return phase if length <= slots else phase * slots // length


@formula
def long_season_at(season: Record, step: int, settings: BaselineSettings) -> float:
    length = settings.long_season
    return float(season.long[_slot(step % length, length, LONG_SLOTS)])


@formula
def season_at(season: Record, step: int, settings: BaselineSettings) -> float:
    length = settings.short_season
    short = float(season.short[_slot(step % length, length, SHORT_SLOTS)])
    return long_season_at(season, step, settings) + short


@formula
def _learn_cycle(offsets: Floats, step: int, length: int, change: float) -> None:
    phase = step % length
    offsets[_slot(phase, length, len(offsets))] += change
    if phase == 0:
        # What all slots share belongs to the level. Left here, it would grow without bound.
        used, total = min(length, len(offsets)), 0.0
        for slot in range(used):
            total += offsets[slot]
        for slot in range(used):
            offsets[slot] -= total / used


@formula
def learn_season(season: Record, step: int, error: float, settings: BaselineSettings) -> None:
    _learn_cycle(season.long, step, settings.long_season, settings.long_season_gain * error)
    _learn_cycle(season.short, step, settings.short_season, settings.short_season_gain * error)
