"""The owners that an engine knows, their summaries, and the columns that come from those."""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.service.engine import statistics
from tickwatch.service.engine.listings import Listings
from tickwatch.service.engine.runner import SUMMARY, Runner
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.stage import Setup, Stage
from tickwatch.service.engine.state import Saved, convert
from tickwatch.service.engine.statistics import FORECASTERS, field_of
from tickwatch.service.schema.series import subject_of
from tickwatch.service.schema.ticks import in_use

NEVER = -(2**62)


class Summaries:
    """Each owner's clock and statistics, in the same rows as the runner's states."""

    def __init__(self, setup: Setup, runner: Runner) -> None:
        self._setup, self._runner, self._table = setup, runner, runner.table
        self._changed: set[str] = set()
        self._listings: Listings | None = None

    @property
    def array(self) -> Records:
        """Adding an owner may move it, so ask for the rows first."""
        return self._table[SUMMARY]

    @property
    def listings(self) -> Listings:
        self._listings = self._listings or Listings(self._table.row_of)
        return self._listings

    def rows(self, owners: Sequence[str]) -> Ints:
        """The rows of owners that are about to change. A new owner starts in every stage."""
        if new := [owner for owner in owners if owner not in self._table.row_of]:
            self._runner.begin(new, self._runner.stages)
            self._listings = None
        self._changed.update(owners)
        return self._table.rows(owners)

    def copy(self, owners: Sequence[str]) -> Records:
        return self.array.take([self._table.row_of[owner] for owner in owners])

    def changed(self) -> Saved:
        """The summaries that have changed since the last call."""
        owners, self._changed = list(self._changed), set()
        return Saved(SUMMARY, owners, self.copy(owners))

    def drop(self, owner: str) -> None:
        self._table.drop(owner)
        self._changed.discard(owner)
        self._listings = None

    def restore(self, saved: Saved) -> None:
        """Owners that have had ticks are left without state, until their stages' is restored."""
        runner, rows = self._runner, self._table.rows(saved.owners)
        self._table.put(SUMMARY, rows, convert(saved.rows, self.array.dtype))
        runner.begin(saved.owners, set(runner.stages) - set(runner.stateful))
        unseen = (saved.rows["clock"]["seen"] == 0).tolist()
        runner.begin(list(compress(saved.owners, unseen)), runner.stages)
        self._listings = None

    def enroll(self, owners: Sequence[str], now: int) -> None:
        rows = self.rows(owners)
        clocks = self.array["clock"]
        new = rows[clocks["enrolled"][rows] == 0]
        clocks["enrolled"][new], clocks["live_from"][new] = 1, now

    def warm_up_end(self, owner: str) -> int:
        clock = self.array["clock"][self._table.row_of[owner]]
        return int(clock["live_from"]) if clock["enrolled"] else NEVER

    def subjects_now(self, owners: Sequence[str]) -> dict[str, int]:
        """For the subject of each of these owners, the latest time among them."""
        now: dict[str, int] = {}
        times = self.copy(owners)["clock"]["latest_time"].tolist()
        for subject, time in zip(map(subject_of, owners), times, strict=True):
            now[subject] = max(time, now.get(subject, time))
        return now

    def admit(
        self, owners: list[str], index: Ints, ticks: Records, fresh_from: int | None = None
    ) -> tuple[Scores, Ints]:
        """The ticks that are new, with the columns that stages may read, and each one's row."""
        interval, rows = self._setup.interval, self.rows(owners)[index]
        summaries, times = self.array, np.ascontiguousarray(ticks["time"])
        orders = times if interval else np.ascontiguousarray(ticks["order"])
        spans, ordinals = statistics.admit(summaries["clock"], rows, orders, times)
        at = np.flatnonzero(spans != statistics.IGNORED)
        if not interval:
            at = at[_in_time_order(owners, index[at], ticks.take(at))]
        if not interval or len(at) < len(rows):
            index, rows, spans, ordinals = (each[at] for each in (index, rows, spans, ordinals))
            ticks = ticks.take(at)
        clocks, closed = summaries["clock"], ticks["time"] + (interval or 0)
        warm_up_end = np.where(clocks["enrolled"], clocks["live_from"], NEVER)
        backfilled = (closed <= warm_up_end[rows]) | (closed < (fresh_from or NEVER))
        common = {"span": spans, "ordinal": ordinals, "backfilled": backfilled}
        if not interval:
            common["zone"] = summaries["pushed"]["zone"][rows]
        readings = {}
        for metric, field in self._setup.metrics.items():
            values, latest = np.array(ticks[field]), summaries[field_of(metric)]["latest"]
            previous, counts = statistics.count_values(latest, rows, values)
            readings[metric] = common | {"value": values, "previous": previous, "count": counts}
        return Scores(*in_use(owners, index), ticks, readings), rows

    def record(self, scores: Scores, rows: Ints) -> None:
        """Once the series' stages have run: keep the track record, and add the last columns."""
        self.describe(scores.owners)
        intervals = self.array["clock"]["interval"][rows]
        for metric, columns in scores.readings.items():
            stages = (s for s in self._runner.stages if (s.scope, s.metric) == ("series", metric))
            columns["interval"], columns["alerted"] = intervals, np.zeros(len(rows), bool)
            columns["probability"] = self.tally(stages, scores, rows)
            score = score_of(columns["probability"])
            columns.setdefault("score", score)
            if "pit" in columns:
                latest, values = self.array[field_of(metric)]["latest"], columns["value"]
                statistics.count_forecasts(latest, rows, values, columns["pit"], score)

    def tally(self, stages: Iterable[Stage], scores: Scores, rows: Ints) -> Floats:
        """Count the stages' probabilities in the track record. Gives each tick's lowest."""
        lowest = np.full(len(rows), np.nan)
        for stage in stages:
            if stage.detector:
                columns = scores.readings[stage.metric]
                tallies = self.array[field_of(stage.metric)]["tallies"][stage.detector]
                own, counts = columns[f"p_{stage.detector}"], columns["count"]
                statistics.count_probabilities(tallies, rows, counts, own, stage.counts_runs)
                np.fmin(lowest, columns.get(f"ranked_{stage.detector}", own), out=lowest)
        return lowest

    def describe(self, owners: Sequence[str]) -> None:
        """Copy what the stages say of these owners into their summaries."""
        rows = self.rows(owners)
        for metric in self._setup.metrics:
            self.array[field_of(metric)]["latest"]["forecaster"][rows] = 0
        for stage in self._runner.stateful:
            own = rows[self._runner.is_active(stage, rows)]
            for name, values in stage.describe(self._table[stage], own).items():
                latest = self.array[field_of(stage.metric)]["latest"]
                (latest if name == "forecaster" else self.array["clock"])[name][own] = values

    def forecasters(self, owner: str, metric: str) -> list[Stage]:
        """The stages that can forecast for an owner, the one in use first."""
        row = self._table.row_of[owner]
        serving = FORECASTERS[self.array[field_of(metric)]["latest"]["forecaster"][row]]
        return [
            stage
            for name in dict.fromkeys((serving, FORECASTERS[0]))
            for stage in self._runner.stages
            if stage.forecaster == name and self._runner.is_active(stage, row)
        ]


def score_of(probabilities: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 0.0 - np.log10(probabilities)  # Never minus zero.


def _in_time_order(owners: list[str], index: Ints, points: Records) -> Ints:
    """By time, then name, since series share a tail. A series' own order always holds."""
    times = points["time"].copy()
    for number in np.unique(index[points["order"] != times]).tolist():
        own = index == number
        times[own] = np.maximum.accumulate(times[own])
    return np.lexsort((np.argsort(np.argsort(owners))[index], times))
