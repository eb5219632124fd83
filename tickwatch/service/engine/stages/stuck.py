"""Frozen prices, and the alerts of kind `stuck`. Their incident stays open until they move."""

from collections.abc import Iterable
from dataclasses import replace

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.patterns.stuck import FROZE, MOVED, STUCK, run_stuck
from tickwatch.service.engine.findings import Finding, observations
from tickwatch.service.engine.scores import Scores, spread
from tickwatch.service.engine.severity import rank_of_pattern
from tickwatch.service.engine.stage import Inputs, Outputs, Stage
from tickwatch.service.engine.wording import clock, coin_name, price
from tickwatch.service.schema.events import WARNING
from tickwatch.service.schema.series import PRICE
from tickwatch.service.schema.times import duration

_EVENT = record(change="i4", probability="f4", price="f8", since="i8")


class StuckPrices(Stage):
    """Marks a stuck price's bars as `stale`, and gives the move that ends them their whole span."""

    name = "stuck-prices"
    metrics = (PRICE,)
    inputs = ("span",)
    outputs = record(freeze=_EVENT, stale="?", span="i8")
    state = STUCK

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        events, stale = run_stuck(states, rows, inputs.ticks)
        moved, spans = events[events["change"] == MOVED], inputs["span"].copy()
        frozen_for = inputs.ticks["time"][moved["at"]] - moved["since"]
        spans[moved["at"]] = frozen_for + (self.setup.interval or 0)
        return {"freeze": spread(events, len(rows), _EVENT), "stale": stale, "span": spans}

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        for seen in observations(scores, PRICE, scores.readings[PRICE]["freeze"]["change"]):
            change, probability, frozen_at, since = seen["freeze"]
            coin, now, at = coin_name(seen.owner), seen.time + seen.interval, price(frozen_at)
            if change == FROZE:
                title = f"{coin} stuck at {at} for {duration(now - since)}"
                text = (
                    f"{seen.symbol} usually moves in most bars, but has had no price other than "
                    f"{at} since {clock(since, now)}. Trading may be halted, or the data stale."
                )
            else:
                title = f"{coin} moves again, now {price(seen.value)}"
                text = f"{seen.symbol} was stuck at {at} for {duration(seen.time - since)}."
            found = seen.finding(
                kind="stuck",
                detector="scusum",
                rank=rank_of_pattern(WARNING, probability, self.setup.options),
                probability=probability,
                rose=False,
                title=title,
                text=text,
                rarity="",
            )
            yield replace(found, holds=change == FROZE, releases=change == MOVED)
