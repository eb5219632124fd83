"""What the engines for candles and for points share: their state's parts, and its upkeep.

An owner's state has three parts. `watch` outlives any change of settings. `core` holds the
baseline and its detectors, and `neural` a trained model's state. A part that is damaged, or was
made under other settings, is rebuilt from the owner's history.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.detectors.forecast import Forecast
from tickwatch.service.engine.challengers import Challengers
from tickwatch.service.engine.incidents import Incidents
from tickwatch.service.engine.models import Model, Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.scores import Scores, in_use
from tickwatch.service.engine.table import Table, stamp_of, unwrap, wrap
from tickwatch.service.engine.watch import CLOCK, FORECASTERS, IGNORED, WATCH, admit
from tickwatch.service.schema.events import Event, Incident
from tickwatch.service.schema.series import series_id, subject_of

WATCH_PART, CORE_PART, NEURAL_PART, BASKET_PART = "watch", "core", "neural", "basket"
SHARED_PART = "shared"  # By name, not by owner.
OWNER_PARTS = (WATCH_PART, CORE_PART, NEURAL_PART, BASKET_PART)
CLOCKS = "clock"
_INCIDENTS, _INCIDENTS_STAMP = "incidents", stamp_of("incidents", 1)

Parts: TypeAlias = Mapping[str, Mapping[str, bytes]]
Batch = TypeVar("Batch")


@dataclass(frozen=True, slots=True)
class Outcome:
    """`scores` are those that became final; a candle's wait for its basket to be complete."""

    scores: Scores
    events: list[Event]
    incidents: list[Incident]


def watch_table(metrics: Sequence[str]) -> Table:
    return Table({CLOCKS: CLOCK, **dict.fromkeys(metrics, WATCH)})


class Engine(Generic[Batch]):
    metrics: ClassVar[tuple[str, ...]]

    def __init__(
        self,
        options: EngineOptions,
        models: Models,
        core: Table,
        interval: int | None,
        executor: Executor | None,
    ) -> None:
        self.options, self.models = options, models
        self.watch = watch_table(self.metrics)
        self.damaged: set[str] = set()
        self._core = core
        self._challengers = Challengers(options, models, self.metrics, interval)
        self._incidents = Incidents()
        self._executor = executor

    def process(self, batch: Batch) -> Outcome:
        raise NotImplementedError

    def enroll(self, owners: Sequence[str], now: int) -> None:
        """What an owner had before its first enrolment is warm-up."""
        rows = self.watch.rows(owners)
        clocks = self.watch[CLOCKS]
        new = rows[clocks["enrolled"][rows] == 0]
        clocks["enrolled"][new], clocks["live_from"][new] = 1, now
        self.watch.touch(owners)

    def forget(self, owner: str) -> None:
        for holder in (self.watch, self._core, self._challengers):
            holder.drop(owner)
        self.damaged.discard(owner)
        subject = subject_of(series_id(owner, self.metrics[0]))
        if not any(subject_of(other) == subject for other in self.watch.owners):
            self._incidents.forget(subject)

    def offer(self, models: Models) -> None:
        self.models = models
        self._challengers.offer(models)

    def outdated(self) -> list[str]:
        """Owners whose neural state is not of the model that they should have."""
        return self._challengers.outdated()

    def rebuild(self, history: Mapping[str, Records]) -> None:
        """Score these owners' past ticks afresh, and take the parts of the state that they lack."""
        scratch = self._blank()
        scratch.process(self._batch_of(history))
        for owner in history:
            if owner not in scratch._core:  # It has no history: it starts anew.
                scratch._begin([owner])
            for ours, theirs in ((self.watch, scratch.watch), (self._core, scratch._core)):
                if owner not in ours:
                    ours.adopt(owner, theirs)
            self._challengers.adopt(owner, scratch._challengers)
            self.damaged.discard(owner)
        self._sum_up(list(history))

    def load(self, owner: str, stored: Mapping[str, bytes | None]) -> None:
        """Take one owner's parts. If any is of no use, the owner is `damaged`."""
        watched = self.watch.load(owner, stored.get(WATCH_PART))
        if watched and not self.watch.one(owner, CLOCKS)["seen"][0]:
            return
        if not (self._core.load(owner, stored.get(CORE_PART)) and watched):
            self.damaged.add(owner)
        self._challengers.load(owner, stored.get(NEURAL_PART))

    def restore(self, parts: Parts) -> None:
        for owner in sorted({owner for part in OWNER_PARTS for owner in parts.get(part, ())}):
            self.load(owner, {part: parts.get(part, {}).get(owner) for part in OWNER_PARTS})
        saved = parts.get(SHARED_PART, {}).get(_INCIDENTS)
        self._incidents = Incidents(unwrap(_INCIDENTS_STAMP, saved))

    def changes(self) -> dict[str, dict[str, bytes]]:
        """What must be stored since the last call, by part and owner."""
        return {
            WATCH_PART: self.watch.changes(),
            CORE_PART: self._core.changes(),
            NEURAL_PART: self._challengers.changes(),
            SHARED_PART: {_INCIDENTS: wrap(_INCIDENTS_STAMP, self._incidents.save())},
        }

    def drain(self) -> tuple[list[Event], list[Incident]]:
        return self._incidents.drain()

    def serving(self, owner: str, metric: str) -> Model | None:
        serving = self._challengers.serving(owner, metric)
        return serving[0] if serving else None

    def predict(self, owner: str, metric: str, horizon: int) -> tuple[Model | None, Forecast]:
        """The forecast in use, and its model unless that is the baseline."""
        raise NotImplementedError

    def _blank(self) -> Self:
        raise NotImplementedError

    def _batch_of(self, history: Mapping[str, Records]) -> Batch:
        raise NotImplementedError

    def clocks_of(self, owners: Sequence[str]) -> Records:
        rows = self.watch.rows(owners)
        return self.watch[CLOCKS].take(rows)

    def _begin(self, owners: Sequence[str]) -> None:
        self.watch.rows(owners)
        self._core.rows(owners)
        list(self._challengers.groups(owners, np.zeros(0, np.int64)))

    def _admit(
        self, owners: Sequence[str], index: Ints, ticks: Records, order: str
    ) -> tuple[list[str], Ints, Records, Ints]:
        """Drop ticks already seen, and owners left with none. Adds each tick's span."""
        rows = self.watch.rows(owners)[index]
        orders, times = (np.ascontiguousarray(ticks[name]) for name in (order, "time"))
        spans = admit(self.watch[CLOCKS], rows, orders, times)
        if len(spans) and spans.min() == IGNORED:
            kept = np.flatnonzero(spans != IGNORED)
            index, ticks, spans = index[kept], ticks.take(kept), spans[kept]
        present, index = in_use(owners, index)
        for table in (self.watch, self._core):
            table.touch(present)
        return present, index, ticks, spans

    def _sum_up(self, owners: Sequence[str]) -> None:
        """Note in `watch` which forecaster serves each series, for lists that read nothing else."""
        rows = self.watch.rows(owners)
        groups = list(self._challengers.groups(owners, np.arange(len(owners))))
        for metric in self.metrics:
            forecasters = self.watch[metric]["forecaster"]
            forecasters[rows] = 0
            for group in groups:
                code = FORECASTERS.index(group.model.forecaster)
                forecasters[rows[group.places]] = code * group.table[metric]["serving"][group.rows]
        self.watch.touch(owners)

    def _together(self, *calls: Callable[[], Any]) -> list[Any]:
        """Run independent steps. Kernels and networks release the GIL, so threads overlap."""
        if self._executor is None:
            return [call() for call in calls]
        return [future.result() for future in [self._executor.submit(call) for call in calls]]
