"""Lookout: how rare each forecast's surprise is, and the alerts of kind `sudden`."""

from collections.abc import Iterable

import numpy as np

from tickwatch.detectors._kernel import Flags, Ints, Records, record
from tickwatch.detectors.lookout import (
    CALIBRATED_LOOKOUT,
    conditional_probability,
    release_minutes,
    run_calibrated_lookout,
    run_lookout,
)
from tickwatch.service.engine import wording
from tickwatch.service.engine.findings import Finding, observations, rank_of
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.stage import Inputs, Outputs, Setup, Stage
from tickwatch.service.schema.series import ITSELF, PRICE, VOLUME, is_reading
from tickwatch.service.schema.ticks import MINUTE

_CONDITIONAL = "Its probability is among the top 5% of surprises."


def releases_of(setup: Setup, inputs: Inputs) -> Flags:
    """Which ticks are release minutes. Longer bars and points have no such allowance."""
    if setup.interval == MINUTE:
        return release_minutes(inputs.ticks["time"])
    return np.zeros(len(inputs.ticks), np.bool_)


class Lookout(Stage):
    name = "lookout"
    metrics = (PRICE, VOLUME)
    inputs = ("surprisal",)
    outputs = record(p_lookout="f8")
    state = CALIBRATED_LOOKOUT

    def __init__(self, setup: Setup, metric: str) -> None:
        super().__init__(setup, metric)
        self.settings = {"memory": setup.options.lookout.memory}

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        scores, settings = inputs["surprisal"], self.setup.options.lookout
        if self.setup.options.method == "published":
            return {"p_lookout": run_lookout(states, rows, scores, settings)}
        releases = releases_of(self.setup, inputs)
        return {"p_lookout": run_calibrated_lookout(states, rows, scores, releases, settings)}


class Sudden(Stage):
    """Alerts on the probability of whichever forecaster serves the series."""

    name = "sudden"
    metrics = (PRICE, VOLUME, ITSELF)
    inputs = ("p_lookout",)
    outputs = record(p_lookout="f8")
    detector = "lookout"

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        if self.setup.options.method == "published":
            return {"p_lookout": conditional_probability(inputs["p_lookout"])}
        return inputs.columns

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        ranks = rank_of(scores.readings[self.metric]["p_lookout"], self.setup.options.severities)
        for seen, rank in zip(
            observations(scores, self.metric, ranks), ranks[ranks > 0].tolist(), strict=True
        ):
            origin = seen["previous"] if seen.is_price else None
            rose = seen.value > (origin or seen.band.median)
            if origin:
                text = wording.price_jump(seen.symbol, seen.value, origin, seen.band, seen["span"])
            elif is_reading(seen.series):
                text, rose = wording.reading(
                    seen.series, seen.value, seen["previous"], seen["span"]
                )
            else:
                text = wording.odd_value(seen.name, seen.value, seen.band)
            yield seen.finding(
                kind="sudden",
                detector="lookout",
                rank=rank,
                probability=seen["p_lookout"],
                rose=rose,
                text=text,
                origin=origin,
                rarity=_CONDITIONAL if self.setup.options.method == "published" else None,
            )
