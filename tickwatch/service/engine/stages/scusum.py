"""SCUSUM: runs of errors to one side, and the alerts of kind `sustained`."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.scusum import RUN_GAP, SHIFT, run_scusum, scusum_type
from tickwatch.detectors.scusum_published import (
    PublishedSettings,
    published_type,
    run_published_scusum,
)
from tickwatch.service.engine import wording
from tickwatch.service.engine.findings import Finding, growth, observations, rank_of
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.stage import Inputs, Outputs, Setup, Stage
from tickwatch.service.schema.series import ITSELF, PRICE, VOLUME


class Scusum(Stage):
    name = "scusum"
    metrics = (PRICE, VOLUME)
    inputs = ("error",)
    outputs = record(shift=SHIFT)

    def __init__(self, setup: Setup, metric: str) -> None:
        super().__init__(setup, metric)
        chosen = setup.options.scusum
        self.state = scusum_type(chosen)
        self.settings = {n: getattr(chosen, n) for n in ("window", "local_beta", "slow_beta")}

    @classmethod
    def build(cls, setup: Setup) -> Iterable[Self]:
        return super().build(setup) if setup.options.method == "repaired" else ()

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        return {"shift": run_scusum(states, rows, inputs["error"], self.setup.options.scusum)}


class PublishedScusum(Stage):
    """The paper's own form, on the values themselves."""

    name = "published-scusum"
    metrics = (PRICE, VOLUME, ITSELF)
    inputs = ("value",)
    outputs = record(shift=SHIFT)
    state = published_type(PublishedSettings())

    @classmethod
    def build(cls, setup: Setup) -> Iterable[Self]:
        return super().build(setup) if setup.options.method == "published" else ()

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        return {"shift": run_published_scusum(states, rows, inputs["value"], PublishedSettings())}


class Sustained(Stage):
    """A run alerts when it starts, and when its severity rises."""

    name = "sustained"
    metrics = (PRICE, VOLUME, ITSELF)
    inputs = ("shift", "count")
    outputs = record(p_scusum="f8", sustained_rank="i1")
    state = record(run_last="i8", run_rank="i8")
    detector = "scusum"
    counts_runs = True

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        probabilities = inputs["shift"]["probability"]
        ranks = rank_of(probabilities, self.setup.options.severities)
        last, highest, counts = states["run_last"], states["run_rank"], inputs["count"]
        for at in np.flatnonzero(ranks).tolist():
            row = rows[at]
            reached = highest[row] if counts[at] - last[row] <= RUN_GAP else 0
            last[row], highest[row] = counts[at], max(reached, ranks[at])
            if ranks[at] <= reached:
                ranks[at] = 0
        return {"p_scusum": probabilities, "sustained_rank": ranks}

    def alerts(self, scores: Scores) -> Iterable[Finding]:
        ranks = scores.readings[self.metric]["sustained_rank"]
        for seen in observations(scores, self.metric, ranks):
            probability, total, length, *_ = seen["shift"]
            span = max(length, 1) * seen.interval
            origin = seen.value / growth(total) if seen.is_price else None
            if origin:
                text = wording.price_drift(seen.symbol, growth(total) - 1, span)
            else:
                text = wording.value_drift(seen.name, total, span)
            yield seen.finding(
                kind="sustained",
                detector="scusum",
                rank=seen["sustained_rank"],
                probability=probability,
                rose=total > 0,
                text=text,
                origin=origin,
            )
