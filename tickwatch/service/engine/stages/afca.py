"""AF-CA: the part of each coin's move that the basket does not explain."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Self

import numpy as np

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.afca import FIXED_SHARE, MIN_COINS, Afca, run_fixed_share
from tickwatch.detectors.afca.detector import DEGREES_OF_FREEDOM
from tickwatch.detectors.student import student_quantile
from tickwatch.service.engine import wording
from tickwatch.service.engine.findings import Finding, bounded, growth, observations, rank_of
from tickwatch.service.engine.scores import Scores, blank
from tickwatch.service.engine.stage import Inputs, Outputs, Setup, Stage
from tickwatch.service.schema.events import Band
from tickwatch.service.schema.series import PRICE
from tickwatch.service.schema.sources import MARKET, VENUES

# A basket's full size is the largest of this many bars.
RECENT_BARS = 60
_SIZES_OF = {venue: "sizes" if venue == MARKET else f"sizes-{venue}" for venue in VENUES}
SIZES = record(**dict.fromkeys(_SIZES_OF.values(), ("i8", RECENT_BARS)))
# Even the mildest alert sets a coin apart if the market explains less than this share.
_LITTLE_EXPLAINED = 1 / 3
# A residual this rare is no alert, but it shows whose move another detector has found.
_TELLING = 0.01
_PUBLISHED_SHARE = 0.01
# Half the 90% band of a residual, in scales.
_REACH = round(student_quantile(DEGREES_OF_FREEDOM, 0.95), 3)


class OwnMoves(Stage):
    name = "afca"
    scope = "basket"
    metrics = (PRICE,)
    history_bars = 1000
    detector = "afca"
    outputs = record(
        p_afca="f8", afca_fit="f8", afca_move="f8", afca_scale="f8", present="i4", coins="i4"
    )
    shared: Records

    def __init__(self, setup: Setup, network: Afca) -> None:
        super().__init__(setup, PRICE)
        self._network, self._is_published = network, setup.options.method == "published"
        flags = {"flags": FIXED_SHARE} if self._is_published else {}
        self.state = record(network=network.state_dtype, **flags)
        self.settings = {"model": network.card.digest}
        self.shared = np.zeros(1, SIZES)

    @classmethod
    def build(cls, setup: Setup) -> Iterable[Self]:
        network = setup.models.afca(setup.interval) if setup.interval else None
        return [cls(setup, network)] if network else []

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        if inputs.members < MIN_COINS:
            return {name: blank(len(rows), self.outputs[name]) for name in self.outputs.names or ()}
        # The coins go in by name, so that sums round alike in every run.
        by_name, homes = np.argsort(inputs.owners), np.empty(len(inputs.owners), np.int64)
        homes[inputs.index] = rows
        coins = states.take(homes[by_name])
        index, interval = np.argsort(by_name)[inputs.index], self.setup.interval or 0
        scored = self._network.step(coins["network"], index, inputs.ticks, interval)
        probabilities = scored["probability"]
        if self._is_published:
            order = np.argsort(inputs.ticks["time"], kind="stable")
            residuals = (scored["move"] - scored["fit"])[order]
            probabilities[order] = run_fixed_share(
                coins["flags"], index[order], residuals, _PUBLISHED_SHARE
            )
        states.put(homes[by_name], coins)
        present, full = self._count_coins(inputs.ticks["time"], inputs.venue)
        fitted = {f"afca_{name}": scored[name] for name in ("fit", "move", "scale")}
        return fitted | {"p_afca": probabilities, "present": present, "coins": full}

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        price = scores.readings[PRICE]
        ranks = rank_of(price["p_afca"], self.setup.options.severities)
        wanted = (ranks > 0) | (price["alerted"] & (price["p_afca"] < _TELLING))
        for seen, rank in zip(
            observations(scores, PRICE, wanted), ranks[wanted].tolist(), strict=True
        ):
            move, fit = bounded(seen["afca_move"]), bounded(seen["afca_fit"])
            reach = _REACH * seen["afca_scale"]
            origin = seen.value / growth(move)
            seen.band = Band(*(origin * growth(fit + side * reach) for side in (-1, 0, 1)))
            found = seen.finding(
                kind="own_move",
                detector="afca",
                rank=max(rank, 1),
                probability=seen["p_afca"],
                rose=move > 0 if move else fit < 0,
                text=wording.own_move(seen.symbol, move, fit),
                origin=origin,
            )
            if (present := seen["present"]) < (coins := seen["coins"]):
                found.alert.message += f" The basket was incomplete: {present} of {coins} coins."
            apart = rank > 1 or abs(fit) < _LITTLE_EXPLAINED * abs(move)
            yield replace(found, breaks_away=apart, only_explains=rank == 0)

    def _count_coins(self, times: Ints, venue: str) -> tuple[Ints, Ints]:
        """For each tick: how many coins its bar has, and the most that a recent bar had."""
        _, bars, sizes = np.unique(times, return_inverse=True, return_counts=True)
        recent = self.shared[_SIZES_OF[venue]]
        known = np.concatenate([recent[0], sizes])
        recent[0] = known[-RECENT_BARS:]
        most = np.lib.stride_tricks.sliding_window_view(known, RECENT_BARS + 1).max(axis=1)
        return sizes[bars], most[bars]
