"""The engine: ticks in; scores, alerts and incidents out. It does no I/O and reads no clock."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.detectors.forecast import Forecast
from tickwatch.service.engine import statistics
from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.incidents import Incidents
from tickwatch.service.engine.listings import Standing, venue_of
from tickwatch.service.engine.models import Model
from tickwatch.service.engine.pending import PENDING, WATERMARK, PendingBars
from tickwatch.service.engine.rules import RULE_WINDOWS, RULES, Rules, merged
from tickwatch.service.engine.runner import SUMMARY, Runner, build_stages
from tickwatch.service.engine.scores import Scores, blank, join
from tickwatch.service.engine.severity import weigh
from tickwatch.service.engine.silent import begin_silence, end_silences
from tickwatch.service.engine.stage import Setup, Stage
from tickwatch.service.engine.stages import detectors
from tickwatch.service.engine.state import Saved
from tickwatch.service.engine.statistics import field_of
from tickwatch.service.engine.summaries import NEVER, Summaries, score_of
from tickwatch.service.engine.timeline import follow_market, follow_series
from tickwatch.service.schema.coins import home_of
from tickwatch.service.schema.events import RANKS, Event, Incident
from tickwatch.service.schema.series import ITSELF, subject_of
from tickwatch.service.schema.sources import MARKET
from tickwatch.service.schema.ticks import DAY, Batch, CandleBatch, Positioning
from tickwatch.service.schema.times import later
from tickwatch.service.schema.zones import zone_key, zone_name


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
        self._summaries = Summaries(setup, self._runner)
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
        return self._summaries.copy(owners)

    def series(self) -> Records:
        """The statistics of every series."""
        summaries = self.summaries(self.owners)
        parts = [summaries[field_of(metric)] for metric in self.setup.metrics]
        return np.concatenate(parts, dtype=parts[0].dtype)

    def changed(self) -> Saved:
        """The summaries that have changed since the last call."""
        return self._summaries.changed()

    def enroll(self, owners: Sequence[str], now: int) -> None:
        """Mark these owners as followed. What one had before its first enrolment is warm-up."""
        self._summaries.enroll(owners, now)

    def forget(self, owner: str) -> Outcome:
        """Drop an owner's state, and resolve its subject's incident if it was the last there."""
        self._summaries.drop(owner)
        for pending in self._pending.values():
            pending.drop(owner)
        self.rules.forget(owner)
        subject = subject_of(owner)
        if self.setup.interval:
            self.incidents.forget(
                owner, is_last=home_of(owner) not in self._summaries.listings.by_coin
            )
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
        for number, row in enumerate(self._summaries.rows(hours.owner_ids).tolist()):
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
        return self.begin(batch, emit=emit)()

    def begin(self, batch: Batch, *, emit: bool = True) -> Callable[[], Outcome]:
        """The first part of `process`, which gives the rest: updating the incidents.

        The rest may run on another thread while the next batch begins, if batches keep their order.
        """
        summaries, venue, watermark = self._summaries, MARKET, None
        if isinstance(batch, CandleBatch):
            venue, watermark = batch.source, batch.watermark
        elif batch.timezone:
            rows = summaries.rows(batch.owner_ids)
            summaries.array["pushed"]["zone"][rows] = zone_key(batch.timezone)
        arrivals, rows = summaries.admit(
            batch.owner_ids, batch.owners, batch.rows, batch.fresh_from
        )
        final, follow = self._score(arrivals, rows, venue, watermark)
        fired = self.rules.judge(arrivals, summaries.warm_up_end, emit=emit and self._alerts)

        def finish() -> Outcome:
            if emit and self._alerts:
                follow()
            events, incidents = self.incidents.drain()
            return Outcome(final, merged(fired, events) if fired else events, incidents)

        return finish

    def timezone_of(self, owner: str) -> str | None:
        """The zone that a batch of this owner's points last named."""
        return (
            zone_name(int(self.summaries([owner])["pushed"]["zone"][0])) if owner in self else None
        )

    def overdue_at(self, owner: str) -> int | None:
        """The time by which an owner's next point is overdue; None if that is not known yet."""
        for stage in self._summaries.forecasters(owner, ITSELF):
            if (due := stage.overdue_at(self.state_of(stage, owner))) is not None:
                return due
        return None

    def step_times(self, owner: str, metric: str, steps: Ints) -> list[int]:
        """The times of these steps after an owner's last tick, by its calendar. `steps` rise."""
        clock = self._summaries.array["clock"][self._table.row_of[owner]]
        last, interval = int(clock["last_time"]), int(clock["interval"])
        for stage in self._summaries.forecasters(owner, metric) if interval < 28 * DAY else ():
            if (times := stage.step_times(self.state_of(stage, owner), steps[-1])) is not None:
                return list(times[steps - 1].tolist())
        return [later(last, interval, step) for step in steps.tolist()]

    def report_silent(self, owner: str, last_time: int, now: int, *, emit: bool = True) -> Outcome:
        """Report a series as silent, unless it is already or has had a point since `last_time`."""
        found = owner in self and begin_silence(self._summaries, owner, last_time, now)
        if found and emit and self._alerts:
            follow_series(self.incidents, [found], {subject_of(owner): last_time})
        return self._without_scores()

    def serving(self, owner: str, metric: str) -> Model | None:
        """The model whose forecasts a series uses; None for the baseline."""
        return self._summaries.forecasters(owner, metric)[0].model

    def predict(self, owner: str, metric: str, horizon: int) -> tuple[Model | None, Forecast]:
        """The forecast in use, and its model unless that is the baseline.

        Raises `ValueError` while the series is warming up.
        """
        for stage in self._summaries.forecasters(owner, metric):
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
                self._summaries.restore(saved)
            elif saved.key.partition(":")[0] in (PENDING, WATERMARK):
                self._pending_of(saved.key.partition(":")[2] or MARKET).restore(saved)
            elif saved.key in (RULES, RULE_WINDOWS):
                self.rules.restore(saved)
            else:
                self._runner.restore(saved)
        self._summaries.describe(self.owners)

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
        scratch._summaries.rows([owner for seen in by_venue.values() for owner in seen])
        for venue, seen in by_venue.items():
            if not self.setup.interval:
                rows = scratch._summaries.rows(list(seen))
                scratch._summaries.array["pushed"][rows] = self.summaries(list(seen))["pushed"]
            index = np.repeat(np.arange(len(seen)), list(map(len, seen.values())))
            ticks = np.concatenate(list(seen.values()), dtype=next(iter(seen.values())).dtype)
            admitted = scratch._summaries.admit(list(seen), index, ticks)
            scratch._score(*admitted, venue, self._pending_of(venue).watermark)
        for stage, owners in missing.items():
            owners = list(filter(self.__contains__, owners))
            (twin,) = (s for s in scratch.stages if (s.key, s.model) == (stage.key, stage.model))
            rows = scratch._summaries.rows(owners)
            self._table.put(stage, self._table.rows(owners), scratch._table[twin].take(rows))
            self._runner.begin(owners, [stage])
            self._summaries.describe(owners)

    def _pending_of(self, venue: str) -> PendingBars:
        if venue not in self._pending:
            self._pending[venue] = PendingBars(venue)
        return self._pending[venue]

    def _standing(self, venue: str) -> Standing | None:
        if self._summaries.listings.are_plain:
            return None
        marks = {
            name: self._pending_of(name).watermark for name in self._summaries.listings.by_venue
        }
        foremost = max((mark for name, mark in marks.items() if name != venue), default=NEVER)
        return Standing(self._summaries.listings, venue, foremost, min(marks.values()))

    def _elsewhere(self, owner: str) -> dict[str, int]:
        others = (
            () if self._summaries.listings.are_plain else self._summaries.listings.elsewhere(owner)
        )
        return {other: self._table.row_of[other] for other in others}

    def _members(self, venue: str) -> int:
        seen = self._summaries.array["clock"]["seen"]
        if self.setup.interval and not self._summaries.listings.are_plain:
            seen = seen[self._table.rows(self._summaries.listings.by_venue.get(venue, []))]
        return int(np.count_nonzero(seen))

    def _without_scores(self) -> Outcome:
        nothing = self._pending[MARKET].scores.take(np.empty(0, np.int64))
        return Outcome(nothing, *self.incidents.drain())

    def _score(
        self, arrivals: Scores, rows: Ints, venue: str, watermark: int | None
    ) -> tuple[Scores, Callable[[], None]]:
        """Run the stages. Gives the scores that became final, and the update of the incidents."""
        summaries, pending, interval = self._summaries, self._pending_of(venue), self.setup.interval
        whole = waiting = pending.scores
        if interval:
            whole = pending.completed_by(arrivals, watermark)
            whole = whole.where(firsts := summaries.listings.firsts(whole))
        whole = replace(whole, readings={metric: {} for metric in self.setup.metrics})
        whole_rows = summaries.rows(whole.owners)[whole.index]
        context = {
            "members": self._members(venue),
            "venue": venue,
            "elsewhere": self._elsewhere,
            "recent_ticks": lambda owner: join(waiting.ticks_of(owner), arrivals.ticks_of(owner)),
        }
        self._runner.run({"series": (arrivals, rows), "basket": (whole, whole_rows)}, context)
        summaries.record(arrivals, rows)
        findings = self._judge_series(arrivals)
        if not interval:
            findings = end_silences(summaries, self._table.row_of, arrivals, rows) + findings
            now = summaries.subjects_now(arrivals.owners)
            return arrivals, partial(follow_series, self.incidents, findings, now)

        before = pending.watermark
        final = pending.advance(arrivals, watermark)
        on_time = final.ticks["time"] > before
        on_time[on_time] = firsts  # A coin's second listing on a venue is in no basket.
        findings += self._judge_basket(final, on_time, whole, whole_rows)
        complete, standing = range(before + 1, pending.watermark + 1), self._standing(venue)

        def follow() -> None:
            self.incidents.standing = standing
            follow_market(self.incidents, findings, final.where(on_time), complete, interval)

        return final, follow

    def _judge_series(self, scores: Scores) -> list[Finding]:
        """Gather the alerts of the series' own stages, and mark their ticks."""
        findings = []
        for metric, columns in scores.readings.items():
            stages = (s for s in self.stages if (s.scope, s.metric) == ("series", metric))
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
                spread = final.readings[metric][name] = column
                if len(whole) < len(final):
                    spread = blank((len(final), *column.shape[1:]), column.dtype)
                    spread[on_time], final.readings[metric][name] = column, spread
        bars, findings = final.where(on_time), list[Finding]()
        for stage in self.stages:
            if stage.scope == "basket" and len(bars):
                if not np.isnan(lowest := self._summaries.tally([stage], bars, rows)).all():
                    scores = final.readings[stage.metric]["score"]
                    scores[on_time] = np.fmax(scores[on_time], score_of(lowest))
                findings += self._findings(stage, bars)
        return sorted(findings, key=_turn)

    def _findings(self, stage: Stage, scores: Scores) -> list[Finding]:
        findings = list(stage.alerts(scores)) if self._alerts else []
        for finding in findings:
            weigh(finding, scores.readings[stage.metric], self.setup.options)
        return findings


def _turn(finding: Finding) -> tuple[str, bool, int, str]:
    """A series' gravest alert comes first, and so decides which incident the others join.

    Only a release comes before it, since the incident that it ends takes no more.
    """
    alert = finding.alert
    return alert.series, not finding.releases, -RANKS[alert.severity], alert.detector
