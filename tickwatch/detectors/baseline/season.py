"""Two cycles of offsets, such as the time of day and the minute of the hour."""

from typing import NamedTuple

from tickwatch.detectors._kernel import Floats, Record, formula, record
from tickwatch.detectors.baseline.settings import BaselineSettings

# A cycle with more steps than slots shares each slot between neighbouring steps.
LONG_SLOTS, SHORT_SLOTS = 48, 60

SEASON = record(long=("f4", LONG_SLOTS), short=("f4", SHORT_SLOTS))
LARGEST_OFFSET = 1e30  # Single precision ends at 3e38.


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
