"""The engine: ticks in; scores, alerts and incidents out. It does no I/O and reads no clock."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.forecast import Forecast
from tickwatch.service.engine import statistics
from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.incidents import Incidents
from tickwatch.service.engine.listings import Listings, Standing, venue_of
from tickwatch.service.engine.models import Model
from tickwatch.service.engine.pending import PENDING, WATERMARK, PendingBars
from tickwatch.service.engine.rules import RULE_WINDOWS, RULES, Rules, merged
from tickwatch.service.engine.runner import SUMMARY, Runner, build_stages
from tickwatch.service.engine.scores import Scores, blank, join
from tickwatch.service.engine.severity import weigh
from tickwatch.service.engine.silent import came_back, fell_silent
from tickwatch.service.engine.stage import Setup, Stage
from tickwatch.service.engine.stages import detectors
from tickwatch.service.engine.state import Saved, convert
from tickwatch.service.engine.statistics import FORECASTERS, field_of
from tickwatch.service.engine.timeline import follow_market, follow_series
from tickwatch.service.schema.coins import home_of
from tickwatch.service.schema.events import RANKS, Event, Incident
from tickwatch.service.schema.series import ITSELF, subject_of
from tickwatch.service.schema.sources import MARKET
from tickwatch.service.schema.ticks import DAY, Batch, CandleBatch, PointBatch, Positioning, in_use
from tickwatch.service.schema.times import later
from tickwatch.service.schema.zones import zone_key, zone_name

_NEVER = -(2**62)


@dataclass(frozen=True, slots=True)
class Outcome:
    """`scores` are those that became final: a candle's wait until its bar is complete.

    `incidents` has each incident that changed, as it now stands.
    """

    scores: Scores
    events: list[Event]
    incidents: list[Incident]


class Engine:
    """Runs the registry's stages on candles of one interval, or on points.

    Args:
        executor: Threads for stages that can run side by side.
        wanted: Run only these stages and those that they read from, with no alerts.
    """

    def __init__(
        self,
        setup: Setup,
        executor: Executor | None = None,
        wanted: Callable[[Stage], bool] | None = None,
    ) -> None:
        self.setup, self._executor = setup, executor
        self.stages = build_stages(setup, wanted)
        self._alerts = wanted is None
        kind = statistics.summary_type(setup.metrics, detectors())
        self._runner = Runner(self.stages, kind, executor)
        self._table, self._pending = self._runner.table, {MARKET: PendingBars()}
        self._known_listings: Listings | None = None
        self._changed: set[str] = set()
        self.incidents = Incidents()
        self.rules = Rules(setup.interval)

    @property
    def owners(self) -> list[str]:
        return list(self._table.row_of)

    def __len__(self) -> int:
        return len(self._table.row_of)

    def __contains__(self, owner: str) -> bool:
        return owner in self._table.row_of

    def summaries(self, owners: Sequence[str]) -> Records:
        """A copy of each owner's clock and statistics."""
        return self._table[SUMMARY].take([self._table.row_of[owner] for owner in owners])

    def series(self) -> Records:
        """The statistics of every series."""
        summaries = self.summaries(self.owners)
        parts = [summaries[field_of(metric)] for metric in self.setup.metrics]
        return np.concatenate(parts, dtype=parts[0].dtype)

    def changed(self) -> Saved:
        """The summaries that have changed since the last call."""
        owners, self._changed = list(self._changed), set()
        return Saved(SUMMARY, owners, self.summaries(owners))

    def enroll(self, owners: Sequence[str], now: int) -> None:
        """Mark these owners as followed. What one had before its first enrolment is warm-up."""
        rows = self._rows(owners)
        clocks = self._table[SUMMARY]["clock"]
        new = rows[clocks["enrolled"][rows] == 0]
        clocks["enrolled"][new], clocks["live_from"][new] = 1, now

    def forget(self, owner: str) -> Outcome:
        """Drop an owner's state, and resolve its subject's incident if it was the last there."""
        self._table.drop(owner)
        self._known_listings = None
        for pending in self._pending.values():
            pending.drop(owner)
        self.rules.forget(owner)
        self._changed.discard(owner)
        subject = subject_of(owner)
        if self.setup.interval:
            self.incidents.forget(owner, is_last=home_of(owner) not in self._listings.by_coin)
        elif not any(subject_of(other) == subject for other in self._table.row_of):
            self.incidents.forget(subject)
        return self._without_scores()

    def add_evidence(self, positions: Iterable[Positioning]) -> Outcome:
        """Tell the open incidents what has happened to their coins' perpetuals."""
        self.incidents.add_evidence(positions)
        return self._without_scores()

    def pending_owners(self) -> list[str]:
        """The owners with a bar that waits for the watermark."""
        return [owner for pending in self._pending.values() for owner in pending.scores.owners]

    def drop_pending(self, owners: Iterable[str]) -> None:
        """Give up these owners' waiting bars: they join no basket, and get no history row."""
        for owner in owners:
            self._pending_of(venue_of(owner)).drop(owner)

    def prime(self, hours: CandleBatch) -> None:
        """Give the stages each symbol's past hourly candles."""
        for number, row in enumerate(self._rows(hours.owner_ids).tolist()):
            own = hours.rows.compress(hours.owners == number)
            for stage in self._runner.stateful:
                if self._runner.is_active(stage, row):
                    stage.prime(self._table[stage], row, own)

    def process(self, batch: Batch, *, emit: bool = True) -> Outcome:
        """Score a batch. Ticks that their owner has already passed are ignored.

        Each tick is scored alone as it comes, and its alerts go out at once. A candle then waits
        for its venue's watermark, when its bar is scored as a basket and incidents are updated.
        Without `emit`, the state learns, and no alert or incident comes of it.
        """
        venue, watermark = (
            (batch.source, batch.watermark) if isinstance(batch, CandleBatch) else (MARKET, None)
        )
        if isinstance(batch, PointBatch) and batch.timezone:
            rows = self._rows(batch.owner_ids)
            self._table[SUMMARY]["pushed"]["zone"][rows] = zone_key(batch.timezone)
        arrivals, rows = self._admit(batch)
        outcome = self._score(arrivals, rows, venue, watermark, emit)
        fired = self.rules.judge(arrivals, self._warm_up_end, emit=emit and self._alerts)
        return replace(outcome, events=merged(fired, outcome.events)) if fired else outcome

    def timezone_of(self, owner: str) -> str | None:
        """The zone that a batch of this owner's points last named."""
        return (
            zone_name(int(self.summaries([owner])["pushed"]["zone"][0])) if owner in self else None
        )

    def overdue_at(self, owner: str) -> int | None:
        """The time by which an owner's next point is overdue; None if that is not known yet."""
        for stage in self._forecasters(owner, ITSELF):
            if (due := stage.overdue_at(self.state_of(stage, owner))) is not None:
                return due
        return None

    def step_times(self, owner: str, metric: str, steps: Ints) -> list[int]:
        """The times of these steps after an owner's last tick, by its calendar. `steps` rise."""
        clock = self._table[SUMMARY]["clock"][self._table.row_of[owner]]
        last, interval = int(clock["last_time"]), int(clock["interval"])
        for stage in self._forecasters(owner, metric) if interval < 28 * DAY else ():
            if (times := stage.step_times(self.state_of(stage, owner), steps[-1])) is not None:
                return list(times[steps - 1].tolist())
        return [later(last, interval, step) for step in steps.tolist()]

    def report_silent(self, owner: str, last_time: int, now: int, *, emit: bool = True) -> Outcome:
        """Report a series as silent, unless it is already or has had a point since `last_time`."""
        if owner in self:
            summary = self._table[SUMMARY][self._rows([owner])[0]]
            if summary["clock"]["last_time"] == last_time and not summary["pushed"]["silent"]:
                summary["pushed"]["silent"] = True
                value = float(summary[field_of(ITSELF)]["latest"]["value"])
                found = fell_silent(owner, last_time, value, int(summary["clock"]["interval"]), now)
                if emit and self._alerts:
                    follow_series(self.incidents, [found], {subject_of(owner): last_time})
        return self._without_scores()

    def serving(self, owner: str, metric: str) -> Model | None:
        """The model whose forecasts a series uses; None for the baseline."""
        return self._forecasters(owner, metric)[0].model

    def predict(self, owner: str, metric: str, horizon: int) -> tuple[Model | None, Forecast]:
        """The forecast in use, and its model unless that is the baseline.

        Raises `ValueError` while the series is warming up.
        """
        for stage in self._forecasters(owner, metric):
            if forecast := stage.predict(self.state_of(stage, owner), metric, horizon):
                return stage.model, forecast
        raise ValueError("no forecaster reaches that far")

    def state_of(self, stage: Stage, owner: str) -> Records:
        """One owner's state in a stage, as a view of length one."""
        row = self._table.row_of[owner]
        return self._table[stage][row : row + 1]

    def save(self, owners: Sequence[str] | None = None) -> list[Saved]:
        """A copy of all state but the incidents, or of some owners'."""
        shared = [saved for pending in self._pending.values() for saved in pending.save(owners)]
        shared += self.rules.save() if owners is None else ()
        owners = self.owners if owners is None else owners
        return [
            Saved(SUMMARY, owners, self.summaries(owners)),
            *shared,
            *self._runner.save(owners),
        ]

    def restore(self, parts: Iterable[Saved]) -> None:
        """Take what `save` gave. State that no longer fits its stage is left `missing`."""
        for saved in sorted(parts, key=lambda saved: saved.key != SUMMARY):
            if saved.key == SUMMARY:
                rows = self._table.rows(saved.owners)
                self._table.put(SUMMARY, rows, convert(saved.rows, self._table[SUMMARY].dtype))
                self._runner.begin(saved.owners, set(self.stages) - set(self._runner.stateful))
                unseen = (saved.rows["clock"]["seen"] == 0).tolist()
                self._runner.begin(list(compress(saved.owners, unseen)), self.stages)
                self._known_listings = None
            elif saved.key.partition(":")[0] in (PENDING, WATERMARK):
                self._pending_of(saved.key.partition(":")[2] or MARKET).restore(saved)
            elif saved.key in (RULES, RULE_WINDOWS):
                self.rules.restore(saved)
            else:
                self._runner.restore(saved)
        self._describe(self.owners)

    def missing(self) -> dict[Stage, list[str]]:
        """The owners whose state each stage lacks. It skips them until `rebuild`."""
        return self._runner.missing(self.owners)

    def rebuild(self, missing: Mapping[Stage, Sequence[str]], past: Mapping[str, Records]) -> None:
        """Give stages the state that they get by scoring `past`, each owner's stored ticks."""
        keys = {(stage.key, stage.model) for stage in missing}
        scratch = Engine(self.setup, self._executor, lambda s: (s.key, s.model) in keys)
        scratch.restore(self._runner.save([]))
        order = "time" if self.setup.interval else "order"
        by_venue: defaultdict[str, dict[str, Records]] = defaultdict(dict)
        for owner in filter(self.__contains__, past):
            last = self.summaries([owner])["clock"]["last_order"][0]
            venue = venue_of(owner) if self.setup.interval else MARKET
            own = past[owner].compress(past[owner][order] <= last)
            if self.setup.interval:
                own = join(own, self._pending_of(venue).scores.ticks_of(owner))
            by_venue[venue][owner] = own
        scratch._rows([owner for seen in by_venue.values() for owner in seen])
        for venue, seen in by_venue.items():
            if not self.setup.interval:
                rows = scratch._rows(list(seen))
                scratch._table[SUMMARY]["pushed"][rows] = self.summaries(list(seen))["pushed"]
            index = np.repeat(np.arange(len(seen)), list(map(len, seen.values())))
            ticks = np.concatenate(list(seen.values()), dtype=next(iter(seen.values())).dtype)
            admitted = scratch._admit_ticks(list(seen), index, ticks, None)
            scratch._score(*admitted, venue, self._pending_of(venue).watermark, emit=False)
        for stage, owners in missing.items():
            owners = list(filter(self.__contains__, owners))
            (twin,) = (s for s in scratch.stages if (s.key, s.model) == (stage.key, stage.model))
            rows = scratch._rows(owners)
            self._table.put(stage, self._table.rows(owners), scratch._table[twin].take(rows))
            self._runner.begin(owners, [stage])
            self._describe(owners)

    @property
    def _listings(self) -> Listings:
        self._known_listings = self._known_listings or Listings(self._table.row_of)
        return self._known_listings

    def _pending_of(self, venue: str) -> PendingBars:
        if venue not in self._pending:
            self._pending[venue] = PendingBars(venue)
        return self._pending[venue]

    def _standing(self, venue: str) -> Standing | None:
        if self._listings.are_plain:
            return None
        marks = {name: self._pending_of(name).watermark for name in self._listings.by_venue}
        foremost = max((mark for name, mark in marks.items() if name != venue), default=_NEVER)
        return Standing(self._listings, venue, foremost, min(marks.values()))

    def _elsewhere(self, owner: str) -> dict[str, int]:
        others = () if self._listings.are_plain else self._listings.elsewhere(owner)
        return {other: self._table.row_of[other] for other in others}

    def _members(self, venue: str) -> int:
        seen = self._table[SUMMARY]["clock"]["seen"]
        if self.setup.interval and not self._listings.are_plain:
            seen = seen[self._table.rows(self._listings.by_venue.get(venue, []))]
        return int(np.count_nonzero(seen))

    def _without_scores(self) -> Outcome:
        nothing = self._pending[MARKET].scores.take(np.empty(0, np.int64))
        return Outcome(nothing, *self.incidents.drain())

    def _rows(self, owners: Sequence[str]) -> Ints:
        """The owners' rows. A new owner starts in every stage that serves it."""
        if new := [owner for owner in owners if owner not in self._table.row_of]:
            self._runner.begin(new, self.stages)
            self._known_listings = None
        self._changed.update(owners)
        return self._table.rows(owners)

    def _warm_up_end(self, owner: str) -> int:
        clock = self._table[SUMMARY]["clock"][self._table.row_of[owner]]
        return int(clock["live_from"]) if clock["enrolled"] else _NEVER

    def _admit(self, batch: Batch) -> tuple[Scores, Ints]:
        return self._admit_ticks(batch.owner_ids, batch.owners, batch.rows, batch.fresh_from)

    def _admit_ticks(
        self, owners: list[str], index: Ints, ticks: Records, fresh_from: int | None
    ) -> tuple[Scores, Ints]:
        """The new ticks with the engine's first columns, and the table's row of each."""
        interval, rows = self.setup.interval, self._rows(owners)[index]
        summaries, times = self._table[SUMMARY], np.ascontiguousarray(ticks["time"])
        orders = times if interval else np.ascontiguousarray(ticks["order"])
        spans, ordinals = statistics.admit(summaries["clock"], rows, orders, times)
        at = np.flatnonzero(spans != statistics.IGNORED)
        if not interval:
            at = at[_in_time_order(owners, index[at], ticks.take(at))]
        if not interval or len(at) < len(rows):
            index, rows, spans, ordinals = (each[at] for each in (index, rows, spans, ordinals))
            ticks = ticks.take(at)
        clocks, closed = summaries["clock"], ticks["time"] + (interval or 0)
        warm_up_end = np.where(clocks["enrolled"], clocks["live_from"], _NEVER)
        backfilled = (closed <= warm_up_end[rows]) | (closed < (fresh_from or _NEVER))
        readings = {}
        for metric, field in self.setup.metrics.items():
            values, latest = np.array(ticks[field]), summaries[field_of(metric)]["latest"]
            previous, counts = statistics.count_values(latest, rows, values)
            own = {"value": values, "previous": previous, "count": counts}
            readings[metric] = own | {"span": spans, "ordinal": ordinals, "backfilled": backfilled}
            if not interval:
                readings[metric]["zone"] = summaries["pushed"]["zone"][rows]
        return Scores(*in_use(owners, index), ticks, readings), rows

    def _score(
        self, arrivals: Scores, rows: Ints, venue: str, watermark: int | None, emit: bool
    ) -> Outcome:
        pending, interval = self._pending_of(venue), self.setup.interval
        whole = waiting = pending.scores
        if interval:
            whole = pending.completed_by(arrivals, watermark)
            whole = whole.where(firsts := self._listings.firsts(whole))
        whole = replace(whole, readings={metric: {} for metric in self.setup.metrics})
        whole_rows = self._rows(whole.owners)[whole.index]
        context = {
            "members": self._members(venue),
            "venue": venue,
            "elsewhere": self._elsewhere,
            "recent_ticks": lambda owner: join(waiting.ticks_of(owner), arrivals.ticks_of(owner)),
        }
        self._runner.run({"series": (arrivals, rows), "basket": (whole, whole_rows)}, context)
        self._describe(arrivals.owners)
        findings = self._judge_series(arrivals, rows)
        if not interval:
            findings = self._end_silent(arrivals, rows) + findings
            if emit and self._alerts:
                follow_series(self.incidents, findings, self._subjects_now(arrivals.owners))
            return Outcome(arrivals, *self.incidents.drain())

        before = pending.watermark
        final = pending.advance(arrivals, watermark)
        on_time = final.ticks["time"] > before
        on_time[on_time] = firsts  # A coin's second listing on a venue is in no basket.
        findings += self._judge_basket(final, on_time, whole, whole_rows)
        if emit and self._alerts:
            complete = range(before + 1, pending.watermark + 1)
            self.incidents.standing = self._standing(venue)
            follow_market(self.incidents, findings, final.where(on_time), complete, interval)
        return Outcome(final, *self.incidents.drain())

    def _end_silent(self, points: Scores, rows: Ints) -> list[Finding]:
        """The all-clear of each subject whose silent series have all had a point again."""
        silent, findings = self._table[SUMMARY]["pushed"]["silent"], []
        for at in np.flatnonzero(silent[rows]).tolist():
            if silent[rows[at]]:
                silent[rows[at]], owner = False, points.owners[points.index[at]]
                others = (
                    row
                    for o, row in self._table.row_of.items()
                    if subject_of(o) == subject_of(owner)
                )
                if not any(silent[row] for row in others):
                    time, span = int(points.ticks["time"][at]), points.readings[ITSELF]["span"][at]
                    value = float(points.ticks["value"][at])
                    findings.append(came_back(owner, time - int(span), time, value))
        return findings

    def _judge_series(self, scores: Scores, rows: Ints) -> list[Finding]:
        """Add the engine's last columns, keep the track record, and gather the alerts."""
        summaries, findings = self._table[SUMMARY], []
        intervals = summaries["clock"]["interval"][rows]
        for metric, columns in scores.readings.items():
            stages = [s for s in self.stages if (s.scope, s.metric) == ("series", metric)]
            columns["interval"], columns["alerted"] = intervals, np.zeros(len(rows), bool)
            columns["probability"] = self._tally(stages, scores, rows)
            score = _score_of(columns["probability"])
            columns.setdefault("score", score)
            if "pit" in columns:
                latest, values = summaries[field_of(metric)]["latest"], columns["value"]
                statistics.count_forecasts(latest, rows, values, columns["pit"], score)
            found = [finding for stage in stages for finding in self._findings(stage, scores)]
            columns["alerted"][[finding.at for finding in found]] = True
            findings += found
        return sorted(findings, key=_turn)

    def _judge_basket(
        self, final: Scores, on_time: np.ndarray, whole: Scores, rows: Ints
    ) -> list[Finding]:
        """Add the basket's columns to the released bars, and gather its alerts."""
        for metric, columns in whole.readings.items():
            for name, column in columns.items():
                spread = blank((len(final), *column.shape[1:]), column.dtype)
                spread[on_time] = column
                final.readings[metric][name] = spread
        bars, findings = final.where(on_time), list[Finding]()
        for stage in self.stages:
            if stage.scope == "basket" and len(bars):
                scores = final.readings[stage.metric]["score"]
                own = _score_of(self._tally([stage], bars, rows))
                scores[on_time] = np.fmax(scores[on_time], own)
                findings += self._findings(stage, bars)
        return sorted(findings, key=_turn)

    def _findings(self, stage: Stage, scores: Scores) -> list[Finding]:
        findings = list(stage.alerts(scores)) if self._alerts else []
        for finding in findings:
            weigh(finding, scores.readings[stage.metric], self.setup.options)
        return findings

    def _tally(self, stages: Collection[Stage], scores: Scores, rows: Ints) -> np.ndarray:
        """Count the stages' probabilities in the track record. Gives each tick's lowest."""
        lowest = np.full(len(rows), np.nan)
        for stage in stages:
            if stage.detector:
                columns = scores.readings[stage.metric]
                tallies = self._table[SUMMARY][field_of(stage.metric)]["tallies"][stage.detector]
                own = columns[f"p_{stage.detector}"]
                statistics.count_probabilities(
                    tallies, rows, columns["count"], own, stage.counts_runs
                )
                np.fmin(lowest, columns.get(f"ranked_{stage.detector}", own), out=lowest)
        return lowest

    def _describe(self, owners: Sequence[str]) -> None:
        """Copy what the stages say of these owners into their summaries."""
        rows = self._rows(owners)
        summaries = self._table[SUMMARY]
        for metric in self.setup.metrics:
            summaries[field_of(metric)]["latest"]["forecaster"][rows] = 0
        for stage in self._runner.stateful:
            own = rows[self._runner.is_active(stage, rows)]
            for name, values in stage.describe(self._table[stage], own).items():
                latest = summaries[field_of(stage.metric)]["latest"]
                (latest if name == "forecaster" else summaries["clock"])[name][own] = values

    def _forecasters(self, owner: str, metric: str) -> list[Stage]:
        """The stages that can forecast for an owner, the one in use first."""
        row = self._table.row_of[owner]
        in_use = FORECASTERS[self._table[SUMMARY][field_of(metric)]["latest"]["forecaster"][row]]
        return [
            stage
            for name in dict.fromkeys((in_use, FORECASTERS[0]))
            for stage in self.stages
            if stage.forecaster == name and self._runner.is_active(stage, row)
        ]

    def _subjects_now(self, owners: Sequence[str]) -> dict[str, int]:
        now: dict[str, int] = {}
        times = self.summaries(owners)["clock"]["latest_time"].tolist()
        for subject, time in zip(map(subject_of, owners), times, strict=True):
            now[subject] = max(time, now.get(subject, time))
        return now


def _turn(finding: Finding) -> tuple[str, bool, int, str]:
    """A series' gravest alert comes first, and so decides which incident the others join.

    Only a release comes before it, since the incident that it ends takes no more.
    """
    alert = finding.alert
    return alert.series, not finding.releases, -RANKS[alert.severity], alert.detector


def _score_of(probabilities: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        scores: Floats = 0.0 - np.log10(probabilities)  # Never minus zero.
    return scores


def _in_time_order(owners: list[str], index: Ints, points: Records) -> Ints:
    """By time, then name, since series share a tail. A series' own order always holds."""
    times = points["time"].copy()
    for number in np.unique(index[points["order"] != times]).tolist():
        own = index == number
        times[own] = np.maximum.accumulate(times[own])
    return np.lexsort((np.argsort(np.argsort(owners))[index], times))
