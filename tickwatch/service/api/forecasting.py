"""Forecasts as of the last commit, from a replica of each shard's forecasting stages.

A shard's replica is loaded when its first forecast is asked for, and brought up to date only
when another is.
"""

import asyncio
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from tickwatch.detectors._kernel import Records
from tickwatch.service.api.catalogue import clock_of, unknown
from tickwatch.service.api.freshness import Clock, assess
from tickwatch.service.api.hub import Hub
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.prediction import audits_of, horizon_records
from tickwatch.service.engine.stage import Setup
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.bodies import HorizonRecord
from tickwatch.service.schema.control import Rule
from tickwatch.service.schema.series import CANDLE_METRICS, metrics_of, split_series
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.log import Log, is_after
from tickwatch.service.store.replica import OutOfStepError, Replica
from tickwatch.service.store.status import read_status
from tickwatch.service.store.store import Store

Answer = TypeVar("Answer")
RETRY = {"Retry-After": "5"}
_TRIES = 3
# About 40 MB. Each answer also counts for a few numbers, whatever it holds.
_MOST_NUMBERS_KEPT, _OVERHEAD = 1_000_000, 50


@dataclass(frozen=True, slots=True)
class Dated(Generic[Answer]):
    """An answer, and the clock of the series that it is about."""

    clock: Clock
    answer: Answer


class Kept:
    """Answers by request, each good for the commit that it was made after. The oldest go first."""

    def __init__(self) -> None:
        self._answers: dict[Hashable, tuple[bytes, Dated[Any], int]] = {}
        self._size = 0

    def __len__(self) -> int:
        return len(self._answers)

    def get(self, request: Hashable, commit: bytes | None) -> Dated[Any] | None:
        known = self._answers.get(request)
        return known[1] if known and known[0] == commit else None

    def put(self, request: Hashable, commit: bytes, answer: Dated[Any], numbers: int) -> None:
        if earlier := self._answers.pop(request, None):
            self._size -= earlier[2]
        self._answers[request] = commit, answer, numbers + _OVERHEAD
        self._size += numbers + _OVERHEAD
        while self._size > _MOST_NUMBERS_KEPT:
            self._size -= self._answers.pop(next(iter(self._answers)))[2]


class Forecasts:
    def __init__(
        self, store: Store, hub: Hub, options: EngineOptions, models: ModelFolder, threads: Executor
    ) -> None:
        self._store, self.kept = store, Kept()
        self._followers = {
            shard: _Follower(store, shard, hub, options, models, threads)
            for shard in store.shards.all
        }

    async def rules(self, shard: Shard) -> dict[str, Rule]:
        """A shard's rules by id, in their state at the last commit."""
        follower = self._followers[shard]
        async with follower.turn:
            return (await follower.current()).rules.current()

    async def ask(
        self, series: str, question: Callable[[Engine, Clock], Answer], *, is_quick: bool = False
    ) -> Dated[Answer]:
        """Put a question to the engine of a series that is ready to be forecast.

        It runs on a thread, unless it `is_quick`. Its `ValueError` becomes a 409.
        """
        owner, metric = split_series(series)
        follower = self._followers[self._store.shards.of(owner)]
        async with follower.turn:
            engine = await follower.current()
            if metric not in metrics_of(owner) or owner not in engine:
                raise unknown(series)
            if owner in follower.rebuilding:
                detail = "A scorer is rebuilding this series' forecaster from history."
                raise RefusalError(503, detail, headers=RETRY)
            clock = clock_of(engine.summaries([owner])[0])
            if clock.progress < 1:
                _, reason = assess(series, clock, {})
                raise RefusalError(409, str(reason), headers=RETRY, progress=clock.progress)
            try:
                if is_quick:
                    return Dated(clock, question(engine, clock))
                return Dated(clock, await follower.replica.off_loop(question, engine, clock))
            except ValueError as error:  # Such as a volume that has always been missing.
                raise RefusalError(409, f"There is no forecast yet: {error}.") from None

    async def track_record(self, series: Iterable[str]) -> list[HorizonRecord]:
        """How the forecasts an hour to a day ahead have fared, for prices and for volumes."""
        wanted: dict[tuple[Shard, str], list[str]] = {}
        for owner, metric in map(split_series, series):
            if metric in CANDLE_METRICS:
                wanted.setdefault((self._store.shards.of(owner), metric), []).append(owner)
        audits: dict[str, list[Records]] = {metric: [] for metric in CANDLE_METRICS}
        for (shard, metric), owners in wanted.items():
            async with self._followers[shard].turn:
                audits[metric] += audits_of(await self._followers[shard].current(), owners)
        return [record for metric, own in audits.items() for record in horizon_records(metric, own)]


class _Follower:
    """One shard's replica. `rebuilding` are the owners that it has no baseline for."""

    def __init__(
        self,
        store: Store,
        shard: Shard,
        hub: Hub,
        options: EngineOptions,
        models: ModelFolder,
        threads: Executor,
    ) -> None:
        self._store, self._shard, self._hub = store, shard, hub
        self._options, self._models = options, models
        self.replica, self.turn = Replica(store, shard, threads), asyncio.Lock()
        self.rebuilding: set[str] = set()
        self._epoch: str | None = None
        self._commit: bytes | None = None

    async def current(self) -> Engine:
        """The engine at the last commit. Pushed points must show at once: for those, ask Redis."""
        commit = self._hub.commits.get(self._shard.name) if self._shard.is_market else None
        if self._epoch is not None and self.replica.engine.setup.models is not self._models.models:
            self._epoch = None
        if commit and commit == self._commit and self._epoch is not None:
            return self.replica.engine
        for _ in range(_TRIES):
            try:
                await self._update()
            except OutOfStepError:
                continue
            self._commit = commit
            return self.replica.engine
        raise RefusalError(503, "The stored state is changing fast. Try again.", headers=RETRY)

    async def _update(self) -> None:
        replica, status = self.replica, await read_status(self._store, self._shard)
        # Until this ends, the engine counts as unusable.
        epoch, self._epoch = self._epoch, None
        kept = await Log(self._store, self._shard).kept_from()
        if epoch != status.epoch or is_after(kept, replica.position):
            setup = Setup(self._options, self._models.models, self._shard.interval)
            await replica.restore(Engine(setup, wanted=lambda stage: stage.serves_forecasts))
            missing = replica.engine.missing().items()
            self.rebuilding = {
                o for s, owners in missing if s.forecaster == "baseline" for o in owners
            }
        await replica.catch_up(status.position)
        self._epoch = status.epoch
