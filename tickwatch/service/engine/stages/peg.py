"""Pegs, and the alerts of kind `depeg`. Their incident stays open until the price is back."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.patterns.peg import BACK, OFF, PEG, PEG_EVENT, prime, run_peg
from tickwatch.service.engine.findings import Finding, Observation, observations
from tickwatch.service.engine.scores import Scores, spread
from tickwatch.service.engine.severity import rank_of_pattern
from tickwatch.service.engine.stage import Inputs, Outputs, Stage
from tickwatch.service.engine.wording import clock, coin_name, percent, price, signed
from tickwatch.service.schema.events import CRITICAL, WARNING, Move
from tickwatch.service.schema.series import PRICE
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import duration

_FIELDS = ("change", "critical", "probability", "level", "wobble", "left", "furthest")
_EVENT = np.dtype([(name, PEG_EVENT[name]) for name in _FIELDS])


class Pegs(Stage):
    name = "pegs"
    metrics = (PRICE,)
    inputs = ("backfilled",)
    outputs = record(peg=_EVENT, off_peg="?")
    state = PEG

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        interval = self.setup.interval or MINUTE
        events, off = run_peg(states, rows, inputs.ticks, inputs["backfilled"], interval)
        return {"peg": spread(events, len(rows), _EVENT), "off_peg": off}

    def prime(self, states: Records, row: int, hours: Records) -> None:
        prime(states, row, hours)

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        for seen in observations(scores, PRICE, scores.readings[PRICE]["peg"]["change"]):
            change, critical, probability, level, wobble, left, furthest = seen["peg"]
            if change == OFF:
                title, text = _off(seen, level, left, furthest, wobble)
            else:
                title, text = _ended(seen, level, left, furthest, is_back=change == BACK)
            rank = CRITICAL if critical else WARNING
            found = seen.finding(
                kind="depeg",
                detector="scusum",
                rank=rank_of_pattern(rank, probability, self.setup.options),
                probability=probability,
                rose=furthest > level,
                title=title,
                text=text,
                rarity="",
                origin=level,
                since=left,
                extreme=furthest,
            )
            yield replace(found, holds=change == OFF, releases=change != OFF)


def _off(
    seen: Observation, level: float, left: int, furthest: float, wobble: float
) -> tuple[str, str]:
    now, move = seen.time + seen.interval, signed(Move.change_of(level, furthest))
    reach = move if price(furthest) == price(seen.value) else f"{move} to {price(furthest)}"
    coin, span = coin_name(seen.owner), duration(now - left)
    return (
        f"{coin} off its peg for {span}: {reach}, now {price(seen.value)}",
        f"{seen.symbol} left its peg of {price(level)} at {clock(left, now)}, and has gone as far "
        f"as {price(furthest)}. Until then it averaged {percent(wobble)} from the peg.",
    )


def _ended(
    seen: Observation, level: float, left: int, furthest: float, *, is_back: bool
) -> tuple[str, str]:
    coin, span = coin_name(seen.owner), duration(seen.time + seen.interval - left)
    worst = f"At worst it was {price(furthest)}, {signed(Move.change_of(level, furthest))}."
    if is_back:
        return (
            f"{coin} is back at its peg after {span}, now {price(seen.value)}",
            f"{seen.symbol} has held near {price(level)} for an hour. {worst}",
        )
    return (
        f"{coin} has not regained its peg in {span}, now {price(seen.value)}",
        f"{seen.symbol} is no longer judged against {price(level)}, but as any other coin. {worst}",
    )
