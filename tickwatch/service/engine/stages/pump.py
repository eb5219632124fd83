"""Pumps on thin pairs, and the alerts of kind `pump`."""

import math
from collections.abc import Iterable

import numpy as np

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.patterns.pump import PUMP, PumpModel, run_pump
from tickwatch.service.engine import wording
from tickwatch.service.engine.findings import Finding, Observation, observations
from tickwatch.service.engine.prices import FEWEST_FOR_MARKET
from tickwatch.service.engine.scores import Scores, spread
from tickwatch.service.engine.severity import rank_of_pattern
from tickwatch.service.engine.stage import Inputs, Outputs, Stage
from tickwatch.service.schema.events import WARNING, Move
from tickwatch.service.schema.series import PRICE
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import duration

_SPIKE = record(
    previous_close="f8", probability="f4", volume_surge="f4", trades_surge="f4", takers_share="f4"
)
# A rise is the market's if the median of the other coins made this share of it.
_SHARED = 1 / 3


class Spikes(Stage):
    """Weighs each pair's bars alone, so that it also learns from a warm-up and from late bars."""

    name = "spikes"
    metrics = (PRICE,)
    outputs = record(spike=_SPIKE)
    state = PUMP

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        spikes = run_pump(states, rows, inputs.ticks, self.setup.interval or MINUTE, PumpModel())
        return {"spike": spread(spikes[spikes["is_pump"]], len(rows), _SPIKE)}


class Pumps(Stage):
    """Reports a spike once its bar is complete, unless the market rose with it."""

    name = "pumps"
    scope = "basket"
    metrics = (PRICE,)

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        spikes = scores.readings[PRICE]["spike"]
        for seen in observations(scores, PRICE, spikes["previous_close"] > 0):
            origin, probability, *signs = seen["spike"]
            high = float(seen.tick["high"])
            rise = Move.change_of(origin, high)
            if _rise_of_others(scores, seen) >= _SHARED * rise:
                continue
            coin, now = wording.coin_name(seen.owner), wording.price(seen.value)
            peak = f"{wording.signed(rise)} to {wording.price(high)} in {duration(seen.interval)}"
            yield seen.finding(
                kind="pump",
                detector="lookout",
                rank=rank_of_pattern(WARNING, probability, self.setup.options),
                probability=probability,
                rose=True,
                title=f"{coin} looks pumped: {peak}, now {now}",
                text=_text(seen, origin, high, *signs),
                origin=origin,
                since=seen.time,
                extreme=high,
            )


def _rise_of_others(scores: Scores, seen: Observation) -> float:
    """The median rise to the high of the other coins in this bar; 0 if they are too few."""
    others = scores.ticks["time"] == seen.time
    others &= scores.index != scores.owners.index(seen.owner)
    with np.errstate(all="ignore"):
        rises = scores.ticks["high"][others] / scores.readings[PRICE]["previous"][others] - 1
    rises = rises[np.isfinite(rises)]
    return float(np.median(rises)) if len(rises) + 1 >= FEWEST_FOR_MARKET else 0.0


def _text(
    seen: Observation, origin: float, high: float, volume: float, trades: float, takers: float
) -> str:
    crowd = "" if math.isnan(trades) else f", and trades {trades:,.0f} times"
    buyers = "" if math.isnan(takers) else f" Takers bought {takers:.0%} of the volume."
    return (
        f"{wording.moved(seen.symbol, Move.change_of(origin, high))} from {wording.price(origin)} "
        f"to a high of {wording.price(high)}. This thin pair's volume was {volume:,.0f} times the "
        f"usual{crowd}.{buyers}"
    )
