"""The engine for every series that is not a candle's: chains, pushed points and tables."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Self

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.forecast import SCORED, Forecast
from tickwatch.detectors.general import GeneralModel, kind_of
from tickwatch.detectors.lstm import ValueLstm
from tickwatch.service.engine.base import CLOCKS, SHARED_PART, Engine, Outcome, Parts
from tickwatch.service.engine.challengers import NETWORK
from tickwatch.service.engine.findings import find
from tickwatch.service.engine.models import Model, Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.table import Table
from tickwatch.service.engine.timeline import follow_series
from tickwatch.service.engine.watch import judge
from tickwatch.service.schema.series import ITSELF, subject_of
from tickwatch.service.schema.ticks import POINT, PointBatch

_STATE, _POOL = "state", "pool"


class PointEngine(Engine[PointBatch]):
    metrics = (ITSELF,)

    def __init__(
        self, options: EngineOptions, models: Models, executor: Executor | None = None
    ) -> None:
        self._model = GeneralModel(mask_anomalies=options.mask_anomalies)
        meaning = tuple(self._model.settings)
        core = Table({_STATE: self._model.state_dtype}, meaning)
        super().__init__(options, models, core, None, executor)
        self._pool = Table({_POOL: self._model.pool_dtype}, meaning)
        self._pool.rows([_POOL])

    def process(self, batch: PointBatch) -> Outcome:
        owners, index, points, spans = self._admit(batch.series, batch.owners, batch.rows, "order")
        turn = _in_time_order(owners, index, points)
        index, points, spans = index[turn], points.take(turn), spans[turn]
        scores = Scores(owners, index, points, {ITSELF: self._read(owners, index, points, spans)})
        self._sum_up(owners)

        clocks, now = self.clocks_of(owners), dict[str, int]()
        for owner, time in zip(owners, clocks["latest_time"].tolist(), strict=True):
            now[subject_of(owner)] = max(time, now.get(subject_of(owner), time))
        follow_series(self._incidents, find(scores, clocks), now)
        return Outcome(scores, *self.drain())

    def predict(self, owner: str, metric: str, horizon: int) -> tuple[Model | None, Forecast]:
        if serving := self._challengers.serving(owner, metric):
            model, state = serving
            if isinstance(model.network, ValueLstm) and horizon <= model.network.max_horizon:
                return model, model.network.predict(state, horizon)
        return None, self._model.predict(self._core.one(owner, _STATE), horizon)

    def restore(self, parts: Parts) -> None:
        super().restore(parts)
        self._pool.load(_POOL, parts.get(SHARED_PART, {}).get(_POOL))

    def changes(self) -> dict[str, dict[str, bytes]]:
        parts = super().changes()
        parts[SHARED_PART] |= self._pool.changes()
        return parts

    def _blank(self) -> Self:
        blank = type(self)(self.options, self.models, self._executor)
        blank._pool.adopt(_POOL, self._pool)
        return blank

    def _batch_of(self, history: Mapping[str, Records]) -> PointBatch:
        index = np.repeat(np.arange(len(history)), [len(past) for past in history.values()])
        return PointBatch(list(history), index, np.concatenate([*history.values()], dtype=POINT))

    def _read(self, owners: list[str], index: Ints, points: Records, spans: Ints) -> Records:
        rows = self._core.rows(owners)
        kinds = np.zeros(len(self._core[_STATE]), np.int64)
        kinds[rows] = [kind_of(owner) for owner in owners]
        self._pool.touch([_POOL])
        results = self._model.step(
            self._core[_STATE], self._pool[_POOL], rows[index], points, kinds
        )

        scored = np.empty(len(results), SCORED)
        for name in SCORED.names or ():
            scored[name] = results[name]
        values = np.ascontiguousarray(points["value"])
        challenged = self._challenge(owners, index, points, scored, results["probability"].copy())
        # Only the baseline knows how many blocks an hour had, and so whether it was just slow.
        p_lookout = np.where(np.isnan(points["blocks"]), challenged, results["probability"])

        watched, shifts = self.watch.rows(owners), np.ascontiguousarray(results["shift"])
        arrays = (watched[index], spans, values, scored, p_lookout, shifts)
        readings = judge(self.watch[ITSELF], *arrays, self.options.severities)
        readings["score"] = results["score"]
        return readings

    def _challenge(
        self, owners: list[str], index: Ints, points: Records, scored: Records, p_lookout: Floats
    ) -> Floats:
        times, values = (np.ascontiguousarray(points[name]) for name in ("time", "value"))
        for group in self._challengers.groups(owners, index):
            network, at = group.model.network, group.places
            assert isinstance(network, ValueLstm)
            own = network.step(group.table[NETWORK], group.rows, times[at], values[at])
            self._challengers.compete(group, ITSELF, values, own, scored, p_lookout)
        return p_lookout

    def _sum_up(self, owners: Sequence[str]) -> None:
        super()._sum_up(owners)
        rows, held = self.watch.rows(owners), self._core.rows(owners)
        clocks, states = self.watch[CLOCKS], self._core[_STATE].take(held)
        clocks["interval"][rows] = self._model.cadence(states)
        clocks["progress"][rows] = self._model.progress(states)


def _in_time_order(owners: list[str], index: Ints, points: Records) -> Ints:
    """By time, then name, since series share a tail. A series' own order always holds."""
    times = points["time"].copy()
    for number in np.unique(index[points["order"] != times]).tolist():
        own = index == number
        times[own] = np.maximum.accumulate(times[own])
    return np.lexsort((np.argsort(np.argsort(owners))[index], times))
