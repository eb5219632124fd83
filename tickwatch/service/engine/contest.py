"""A neural forecaster against the baseline: whichever has lately done better serves the series."""

import math

from tickwatch.detectors._kernel import Floats, Ints, Record, Records, formula, kernel, record
from tickwatch.detectors.forecast import LEVELS
from tickwatch.detectors.lookout import LOOKOUT, LookoutSettings, lookout_step

# The challenger has a tail of its own, so that a change of leader moves no alert rate.
CONTEST = record(seen="i8", advantage="f8", trailing="i8", serving="i8", lookout=LOOKOUT)

_MEMORY = 3000.0
# The lead, as a share of the loss, that it takes to change the leader.
_MARGIN = 0.002


@formula
def _pinball(value: float, quantiles: Floats) -> float:
    loss = 0.0
    for k in range(len(LEVELS)):
        miss = value - quantiles[k]
        loss += max(LEVELS[k] * miss, (LEVELS[k] - 1) * miss)
    return loss


@formula
def _compare(contest: Record, value: float, baseline: Record, challenger: Record) -> None:
    """Losses are in units of the baseline's loss at its own quartiles, so all hours weigh alike."""
    band = baseline.quantiles
    unit = (_pinball(band[2], band) + _pinball(band[4], band)) / 2
    gain = _pinball(value, band) - _pinball(value, challenger.quantiles)
    if math.isnan(gain) or gain == unit == 0:
        return
    contest.seen += 1
    lead = min(max(gain / unit, -5.0), 5.0)
    contest.advantage += (lead - contest.advantage) / min(contest.seen, _MEMORY)
    if abs(contest.advantage) > _MARGIN:
        contest.trailing = contest.advantage < 0


@kernel
def run_contest(
    contests: Records,
    rows: Ints,
    values: Floats,
    challenger: Records,
    places: Ints,
    served: Records,
    p_served: Floats,
    settings: LookoutSettings,
    forced: bool,
) -> None:
    """Replace the baseline's results, at `places[i]` of `served`, where the challenger leads."""
    for i in range(len(rows)):
        contest, own, at = contests[rows[i]], challenger[i], places[i]
        probability = lookout_step(contest.lookout, own.surprisal, settings)
        ready = not math.isnan(own.pit)
        leading = forced or not contest.trailing
        _compare(contest, values[at], served[at], own)
        if ready and leading:
            for k in range(len(LEVELS)):
                served[at].quantiles[k] = own.quantiles[k]
            served[at].pit = own.pit
            if not math.isnan(probability):
                p_served[at] = probability
        if not math.isnan(values[at]):
            contest.serving = ready and (forced or not contest.trailing)
