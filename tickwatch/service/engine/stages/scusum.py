"""SCUSUM: runs of errors to one side, and the alerts of kind `sustained`."""

import math
from collections.abc import Iterable
from typing import Self

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records, kernel, record
from tickwatch.detectors.scusum import (
    RUN_GAP,
    SHIFT,
    calibrate_scusum,
    calibrated_scusum_type,
    run_scusum,
)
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
    # Calibration makes runs a fifth more frequent. In the score, they would crowd out spikes.
    outputs = record(shift=SHIFT, ranked_scusum="f8")

    def __init__(self, setup: Setup, metric: str) -> None:
        super().__init__(setup, metric)
        chosen = setup.options.scusum
        self.state = calibrated_scusum_type(chosen)
        self.settings = {n: getattr(chosen, n) for n in ("window", "local_beta", "slow_beta")}

    @classmethod
    def build(cls, setup: Setup) -> Iterable[Self]:
        return super().build(setup) if setup.options.method == "repaired" else ()

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        shifts = run_scusum(states, rows, inputs["error"], self.setup.options.scusum)
        fitted = shifts["probability"].copy()
        shifts["probability"] = calibrate_scusum(states, rows, fitted)
        return {"shift": shifts, "ranked_scusum": fitted}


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
        values, prices = inputs["value"], self.metric == PRICE
        return {"shift": run_published_scusum(states, rows, values, PublishedSettings(), prices)}


class Gaps(Stage):
    """What a price's excursion lacks of its true size and span, where it crosses a halt.

    The error of the bar after a halt is scaled down to that of one step.
    """

    name = "gaps"
    metrics = (PRICE,)
    inputs = ("shift", "error", "count", "span", "value", "previous")
    outputs = record(gap_total="f8", gap_span="i8")
    state = record(count="i8", total="f8", span="i8")

    def step(self, states: Records, rows: Ints, inputs: Inputs) -> Outputs:
        if self.setup.options.method == "published":  # That form sums no errors.
            return np.zeros(len(rows), self.outputs)
        with np.errstate(all="ignore"):
            after = np.flatnonzero(inputs["span"] > self.setup.interval)
            lacking = np.zeros(len(rows))
            lacking[after] = np.log(inputs["value"][after] / inputs["previous"][after])
            lacking[after] -= inputs["error"][after]
        extra = inputs["span"] - (self.setup.interval or 0)
        totals, spans = _carry_gaps(states, rows, inputs["count"], inputs["shift"], lacking, extra)
        return {"gap_total": totals, "gap_span": spans}


@kernel
def _carry_gaps(
    states: Records, rows: Ints, counts: Ints, shifts: Records, lacking: Floats, extra: Ints
) -> tuple[Floats, Ints]:
    """Sum what the gaps lack, from the first that the present excursion holds."""
    totals, spans = np.zeros(len(rows)), np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        gaps, length = states[rows[i]], max(shifts[i].length, 1)
        if extra[i] > 0 and math.isfinite(lacking[i]):
            if counts[i] - gaps.count >= length:
                gaps.count, gaps.total, gaps.span = counts[i], 0.0, 0
            gaps.total += lacking[i]
            gaps.span += extra[i]
        if counts[i] - gaps.count < length:
            totals[i], spans[i] = gaps.total, gaps.span
    return totals, spans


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
            if seen.is_price:
                total, span = total + seen["gap_total"], span + seen["gap_span"]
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
                since=seen.time + seen.interval - span,
            )
