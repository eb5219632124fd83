"""Where in the day and the week each group of smoothers misses, and whether a cycle has edges."""

import math

from tickwatch.detectors._kernel import Floats, Record, formula, record, routine
from tickwatch.detectors.general.season import CYCLES, LONG, SHORT
from tickwatch.detectors.general.smoothers import GROUPS, SMOOTHERS

# A daily season can fit best all week and still miss Monday's opening, and no season at all can
# miss a nightly job. So where a calendar's cycle was right, a group's gross miss is kept by its
# slot in that cycle, and counts against it there a lap later.
SLOTS = 336
_GROSS_MISS, _MISS_WEIGHT, _LARGEST_PENALTY = 3.0, 4.0, 60.0

# An edge is a step at which a cycle fits this much better than no season. At a sharp one, the long
# cycle fits that much better than the short.
_EDGE, _SHARP_EDGE, _FEWEST_EDGES = 1.5, 5.0, 2

MISSES = record(
    slot="i8",
    latest=("f8", GROUPS),
    penalties=("u1", (SLOTS, GROUPS)),
    edges="i8",  # In the second lap, less the steps at which it was as much worse.
    sharp_edges="i8",
)


@formula
def slot_at(centre: Record, k: int, local: float) -> int:
    period = centre.calendar.seasons[LONG if k else SHORT].period
    return int(local % period / period * SLOTS) % SLOTS if period > 0 else 0


@routine
def note_misses(centre: Record, local: float, misfits: Floats) -> None:
    """On leaving a slot, its penalties are halved, and this lap's misses there are added."""
    for k in range(2):
        misses, slot, cycle = centre.misses[k], slot_at(centre, k, local), LONG if k else SHORT
        if slot != misses.slot:
            for group in range(GROUPS):
                penalty = misses.penalties[misses.slot, group] / 2 + misses.latest[group]
                misses.penalties[misses.slot, group] = int(min(penalty, _LARGEST_PENALTY))
                misses.latest[group] = 0.0
            misses.slot = slot
        if centre.losses[cycle * SMOOTHERS] < math.inf:
            if centre.calendar.seasons[cycle].seen <= 2 * centre.calendar.seasons[cycle].steps:
                fit = min(misfits[cycle], misfits[cycle + 1])
                misses.edges += int(misfits[CYCLES] - fit > _EDGE) - int(
                    fit - misfits[CYCLES] > _EDGE
                )
                misses.sharp_edges += min(misfits[SHORT], misfits[SHORT + 1]) - fit > _SHARP_EDGE
            # The long cycle holds the short one too, unless its bins are too wide.
            long = centre.calendar.seasons[LONG]
            spared = LONG if k or long.steps < 1.5 * long.bins else SHORT
            for group in range(GROUPS):
                gross = misfits[group] - min(misfits[cycle], misfits[cycle + 1]) - _GROSS_MISS
                if gross > 0 and group not in (cycle, spared):
                    misses.latest[group] += _MISS_WEIGHT * gross


@formula
def has_learned_edges(centre: Record, rests: bool) -> bool:
    """True once, when a calendar's cycle with edges has had its second lap.

    Unless the series `rests`, only a leading long cycle's sharp edges count. Others may be a daily
    reset's, whose errors stay large.
    """
    learned = False
    for k in range(2):
        misses, season = centre.misses[k], centre.calendar.seasons[LONG if k else SHORT]
        if (misses.edges != 0 or misses.sharp_edges != 0) and season.seen > 2 * season.steps:
            weight = 0.0
            for at in range(LONG * SMOOTHERS, (LONG + 2) * SMOOTHERS):
                weight += centre.weights[at]
            edges = misses.edges if rests else misses.sharp_edges * (weight > 0.5)
            learned = learned or edges >= _FEWEST_EDGES
            misses.edges = misses.sharp_edges = 0
    return learned
