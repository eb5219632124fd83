"""Funding, open interest and liquidations, each judged by its rank in its own past.

A forecast's error says little of them: funding rests on one value for weeks, and most minutes have
no liquidation, so any ordinary value after that would be a surprise.
"""

import math
from collections.abc import Iterable

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records, record
from tickwatch.detectors.forecast import SCORED
from tickwatch.detectors.scusum import SHIFT
from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.scores import Scores, blank
from tickwatch.service.engine.stage import Inputs, Outputs, Stage
from tickwatch.service.engine.stages.general import General
from tickwatch.service.schema.series import ITSELF, is_reading
from tickwatch.service.schema.sources import OPEN_INTEREST
from tickwatch.service.schema.ticks import DAY, HOUR

# Sizes are counted by their logs, in bins from e^-16 to e^24. The first also holds zero.
_LOWEST, _WIDTH, _BINS = -16.0, 0.125, 320
_WARM_UP = 30
_TAIL = 10
_MEMORY = 90 * DAY  # A value's weight fades by e in this time.


class ReadingForecasts(General):
    """The general model, with a pool of its own, so that no other series borrows these tails."""

    name = "general-readings"
    outputs = record(**{name: SCORED[name] for name in ("quantiles", "pit", "surprisal", "error")})

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        return ()  # It only forecasts. To these series, a value that stays the same is ordinary.

    def serves(self, owner: str) -> bool:
        return is_reading(owner)


class ReadingRanks(Stage):
    """Gives the readings their probabilities. They have no test for runs.

    A size is the value without its sign, or for open interest the change in its log.
    """

    name = "reading-ranks"
    metrics = (ITSELF,)
    inputs = ("value", "previous", "span")
    outputs = record(p_lookout="f8", shift=SHIFT, score="f8")
    state = record(counts=("f8", _BINS))

    def serves(self, owner: str) -> bool:
        return is_reading(owner)

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        is_level = np.array([owner.endswith(OPEN_INTEREST) for owner in inputs.owners])
        with np.errstate(all="ignore"):
            changes = np.log(inputs["value"] / inputs["previous"]) / np.sqrt(inputs["span"] / HOUR)
            sizes = np.abs(np.where(is_level[inputs.index], changes, inputs["value"]))
            places = np.clip((np.log(sizes) - _LOWEST) / _WIDTH, 0, _BINS - 1)
        probabilities, counts = np.full(len(rows), np.nan), states["counts"]
        for at in np.flatnonzero(np.isfinite(sizes)).tolist():
            own, place = counts[rows[at]], int(places[at])
            own *= math.exp(-inputs["span"][at] / _MEMORY)
            if (seen := float(own.sum())) >= _WARM_UP:
                probabilities[at] = min(_exceedance(own, seen, place), 1.0)
            own[place] += 1
        scores = np.subtract(0.0, np.log10(probabilities))
        return {"p_lookout": probabilities, "shift": blank(len(rows), SHIFT), "score": scores}


def _exceedance(counts: Floats, seen: float, place: int) -> float:
    """The chance of a size in this bin or above. Ties count in full, so they are never rare.

    Among the largest few it follows a Pareto tail. The tail's index is integrated out, which keeps
    the rate although so few values inform it.
    """
    reached = float(counts[place:].sum())
    if reached >= _TAIL or place == 0:
        return (reached + 1) / (seen + 1)
    above = np.cumsum(counts[::-1], dtype=float)[::-1]
    if above[1] < _TAIL:  # Too few are not zero to tell a tail.
        return (reached + 1) / (seen + 1)
    edge = int(np.flatnonzero(above >= _TAIL)[-1])
    # Many may tie in the edge's bin, as at the base rate of funding. They are not of the tail.
    tail = counts[edge + 1 :]
    number, excess = float(tail.sum()), float(tail @ (np.arange(len(tail)) + 0.5))
    share = (number + 1) / (seen + 1)
    return share * math.pow(1 + (place - edge - 1) / max(excess, 1), -number)
