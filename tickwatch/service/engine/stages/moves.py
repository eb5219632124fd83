"""Large moves and wicks, and the size of a move for every other price alert."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.moves import MOVE, MOVES, MovesSettings, period_of, prime, run_moves
from tickwatch.service.engine import wording
from tickwatch.service.engine.findings import Finding, Observation, observations
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.severity import WARNING_PERIOD, period_of_wick, rank_by_size
from tickwatch.service.engine.stage import Inputs, Outputs, Setup, Stage
from tickwatch.service.schema.events import Move
from tickwatch.service.schema.series import PRICE
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE

# The pooled prior vouches for periods up to this, however young the coin.
_TRUSTED = 3 * DAY


class _Move(NamedTuple):
    """The first fields of `MOVE`."""

    probability: float
    since: int
    origin: float
    extreme: float
    day_since: int
    day_origin: float
    largest_since: int
    known_since: int
    wick: int
    scale: float
    weekly: float


class LargeMoves(Stage):
    name = "moves"
    metrics = (PRICE,)
    inputs = ("stale",)
    outputs = record(move=MOVE)
    state = MOVES

    def __init__(self, setup: Setup, metric: str) -> None:
        super().__init__(setup, metric)
        self._settings = MovesSettings(setup.interval or MINUTE)
        self._alerts_below = setup.options.severities[0]
        if setup.options.severity_by == "size":
            # A move is as rare on hourly bars as on minutes, though fewer bars pass between two.
            a_minute = max(self._alerts_below, MINUTE / WARNING_PERIOD)
            self._alerts_below = a_minute * min(self._settings.interval, HOUR) / MINUTE

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        candles = inputs.ticks
        if inputs["stale"].any():  # They count as a halt, so the next move has its true span.
            candles = candles.copy()
            candles["close"][inputs["stale"]] = math.nan
        return {"move": run_moves(states, rows, candles, self._settings)}

    def prime(self, states: Records, row: int, hours: Records) -> None:
        prime(states, row, hours, self._settings)

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        wanted = scores.readings[PRICE]["move"]["probability"] < self._alerts_below
        # Off a peg every bar is large for the coin, and the depeg's own alerts tell its size.
        wanted &= ~scores.readings[PRICE]["off_peg"]
        for seen in observations(scores, PRICE, wanted):
            move = _Move(*seen["move"][: len(_Move._fields)])
            # The detector holds logs, and a price must read as it was given.
            origin, extreme, day_origin = (
                float(f"{price:.12g}") for price in (move.origin, move.extreme, move.day_origin)
            )
            now, period = seen.time + seen.interval, seen.interval / move.probability
            known, unmatched = now - move.known_since, now - move.largest_since
            if move.wick:
                text = wording.wick(seen.symbol, origin, extreme, seen.value, now - move.since)
            else:
                text = wording.large_move(seen.symbol, origin, extreme, now - move.since)
            found = seen.finding(
                kind="wick" if move.wick else "large_move",
                detector="lookout" if move.wick else "scusum",
                rank=self._rank(seen, move),
                probability=move.probability,
                rose=extreme > origin,
                text=text,
                origin=origin,
                since=move.since,
                extreme=extreme,
                rarity=wording.rarity(period, known, unmatched, trusted=_TRUSTED),
            )
            yield replace(found, day_start=(move.day_since, day_origin))

    def _rank(self, seen: Observation, move: _Move) -> int:
        options, interval = self.setup.options, seen.interval
        if options.severity_by == "rarity":
            return sum(move.probability < below for below in options.severities)
        span, period = seen.time + interval - move.since, interval / move.probability
        as_move = period_of(move.origin, move.extreme, span, move.weekly, interval)
        if move.wick:
            period = period_of_wick(period, as_move)
        elif seen["span"] > interval:  # Only a far longer window may have reached across the gap.
            period = max(period, as_move)
        return rank_by_size(Move.change_of(move.origin, move.extreme), span, period, interval)
