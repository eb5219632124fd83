"""The forecast's centre: every smoother under every season, averaged by their recent fit."""

import math

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.general.contest import FURTHEST_BEHIND, charge, misfit, weigh
from tickwatch.detectors.general.period import HISTORY, find_period, remember, search_is_due
from tickwatch.detectors.general.season import (
    SEASON,
    calendar_periods,
    learn_season,
    season_effect,
    start_season,
)
from tickwatch.detectors.general.smoother import (
    SMOOTHER,
    SMOOTHERS,
    echo,
    learn_smoother,
    project,
    start_smoother,
)

# Two cycles of the calendar and one found in the values, each added and multiplied. A last
# team of smoothers has no season.
SEASONS = 6
_FOUND = 4
_RIVALS = (SEASONS + 1) * SMOOTHERS
_OUTLIER = 5.0  # In scales.
# A season has to earn its place: it pays this much log likelihood a step.
_SEASON_TOLL = 0.01
# Beyond this many steps, a gap makes a forecast no vaguer.
_LONGEST_ECHO = 240

CENTRE = record(
    cadence="f8",  # The one that the calendar's cycles were laid out for.
    history=HISTORY,
    seasons=(SEASON, SEASONS),
    smoothers=(SMOOTHER, _RIVALS),
    losses=("f8", _RIVALS),
    weights=("f8", _RIVALS),
)


@formula
def start_centre(centre: Record, value: float) -> None:
    for rival in range(_RIVALS):
        start_smoother(centre.smoothers[rival], value)
        centre.losses[rival] = math.inf if rival < SEASONS * SMOOTHERS else 0.0
    weigh(centre.losses, centre.weights)


@formula
def _effect(centre: Record, team: int, time: float, step: int) -> tuple[float, float]:
    if team == SEASONS:
        return 0.0, 1.0
    return season_effect(centre.seasons[team], time if team < _FOUND else float(step))


@formula
def centre_at(centre: Record, time: float, step: int, ahead: int) -> float:
    """The forecast for a point at `time` and `step`, which is `ahead` of the last one learned."""
    total = 0.0
    for team in range(SEASONS + 1):
        shift, factor = _effect(centre, team, time, step)
        for k in range(SMOOTHERS):
            rival = team * SMOOTHERS + k
            if centre.weights[rival] > 0:
                level = project(centre.smoothers[rival], k, ahead)
                total += centre.weights[rival] * (shift + factor * level)
    return total


@formula
def widening(centre: Record, ahead: int) -> float:
    """How much larger the errors are `ahead` steps on than one step on."""
    variance = 1.0
    for steps in range(1, min(ahead, _LONGEST_ECHO)):
        carried = 0.0
        for rival in range(_RIVALS):
            if centre.weights[rival] > 0:
                carried += centre.weights[rival] * echo(rival % SMOOTHERS, steps)
        variance += carried * carried
    return math.sqrt(variance)


@formula
def _restart_cycle(centre: Record, first: int, period: float, steps: float, origin: float) -> None:
    for team in range(first, first + 2):
        start_season(centre.seasons[team], period, steps, origin, team > first)
        for k in range(SMOOTHERS):
            centre.losses[team * SMOOTHERS + k] = math.inf


@formula
def _review_cycles(centre: Record, clock: Record, seen: int) -> None:
    cadence = clock.cadence
    tolerance = 1.1 if seen < 30 else 1.9
    if cadence > 0 and not centre.cadence / tolerance < cadence < centre.cadence * tolerance:
        centre.cadence = cadence
        for cycle, period in enumerate(calendar_periods(cadence)):
            _restart_cycle(centre, 2 * cycle, period, period / cadence, float(clock.time))
    if search_is_due(seen):
        current = int(centre.seasons[_FOUND].period)
        found = find_period(centre.history, current)
        if found not in (current, centre.seasons[0].bins, centre.seasons[2].bins):
            _restart_cycle(centre, _FOUND, float(found), float(found), float(clock.step))


@formula
def _learn_seasons(centre: Record, clock: Record, value: float) -> None:
    for team in range(SEASONS):
        season = centre.seasons[team]
        if season.period > 0:
            was_ready = season.ready
            learn_season(season, float(clock.time if team < _FOUND else clock.step), value)
            if season.ready and not was_ready:
                for rival in range(team * SMOOTHERS, (team + 1) * SMOOTHERS):
                    start_smoother(centre.smoothers[rival], season.anchor)
                    centre.losses[rival] = FURTHEST_BEHIND / 2


@formula
def learn_centre(
    centre: Record, clock: Record, ahead: int, value: float, scale: float, seen: int
) -> None:
    """Learn the `seen`th value, which came at the clock's time and was forecast with `scale`."""
    limit = _OUTLIER * scale if seen > 5 else math.inf
    for team in range(SEASONS + 1):
        if centre.losses[team * SMOOTHERS] == math.inf:
            continue
        shift, factor = _effect(centre, team, float(clock.time), clock.step)
        toll = _SEASON_TOLL if team < SEASONS else 0.0
        for k in range(SMOOTHERS):
            rival = team * SMOOTHERS + k
            smoother = centre.smoothers[rival]
            error = value - shift - factor * project(smoother, k, ahead)
            centre.losses[rival] = charge(centre.losses[rival], misfit(error / scale) + toll)
            learn_smoother(smoother, k, ahead, error / factor, limit / factor, seen)
    remember(centre.history, value, ahead)
    _review_cycles(centre, clock, seen)
    _learn_seasons(centre, clock, value)
    weigh(centre.losses, centre.weights)
