"""Scoring one shard: read its log, run the engine off the event loop, commit."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from time import perf_counter
from typing import Any, TypeVar

from tickwatch.service.engine.base import CLOCKS
from tickwatch.service.engine.market import MarketEngine
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.points import PointEngine
from tickwatch.service.metrics import Metrics
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.events import Alert
from tickwatch.service.schema.ticks import MINUTE, CandleBatch, PointBatch
from tickwatch.service.store import entries, history
from tickwatch.service.store.commit import Work, commit, prepare, read_parts, read_status
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.entries import Enrol, Entry, Forget
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.log import Log
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.store import Retention, Store

logger = logging.getLogger(__name__)

_READ_ENTRIES = 64
# These two bound how long one commit keeps Redis and the next alert waiting.
_COMMIT_BYTES = 2 * 2**20
_REBUILT_AT_ONCE = 20
_BASKET_WARM_UP = 1000 * MINUTE
_IDLE_WAIT = 0.25

Result = TypeVar("Result")


@dataclass(frozen=True, slots=True, kw_only=True)
class Scoring:
    """What all of a scorer's shards share. `steps` runs the parts of one batch side by side."""

    store: Store
    options: EngineOptions
    models: ModelFolder
    retention: Retention
    metrics: Metrics
    batches: Executor
    steps: Executor


class _OutOfStepError(Exception):
    """The store is not as this worker left it."""


class ShardWorker:
    """Any doubt about the store is settled the same way: drop the engine and load it again."""

    def __init__(self, scoring: Scoring, shard: Shard, token: str) -> None:
        self._scoring, self._shard, self._token = scoring, shard, token
        self._store, self._log = scoring.store, Log(scoring.store, shard)
        self._outage = Outage(f"The scorer of shard {shard.name}")
        self._unscorable: set[str] = set()
        self._draining = False

    def drain(self) -> None:
        """Make `run` return once the log is empty."""
        self._draining = True

    async def run(self) -> None:
        while True:
            try:
                await self._load()
                await self._follow()
                return
            except _OutOfStepError:
                await asyncio.sleep(_IDLE_WAIT)
            except UNAVAILABLE as error:
                await self._outage.endure(error)

    async def _load(self) -> None:
        scoring = self._scoring
        # The version first: if a late commit lands while the parts are read, ours will be refused.
        status = await read_status(self._store, self._shard)
        parts = await read_parts(self._store, self._shard)
        self._version, self._position = status.version, status.position
        self._engine: MarketEngine | PointEngine = (
            MarketEngine(scoring.options, scoring.models.models, MINUTE, scoring.steps)
            if self._shard.is_market
            else PointEngine(scoring.options, scoring.models.models)
        )
        await self._off_loop(self._engine.restore, parts)
        self._outdated = self._engine.outdated()
        if damaged := sorted(self._engine.damaged):
            logger.warning("Rebuilding %d states from history: %s", len(damaged), damaged[:5])
        for start in range(0, len(damaged), _REBUILT_AT_ONCE):
            await self._rebuild(damaged[start : start + _REBUILT_AT_ONCE])

    async def _follow(self) -> None:
        waiting: deque[tuple[str, bytes]] = deque()
        while True:
            await self._keep_models_current()
            if not waiting:
                wait = 0 if self._draining or self._outdated else _IDLE_WAIT
                waiting += await self._log.read(self._position, count=_READ_ENTRIES, wait=wait)
            if waiting:
                started = perf_counter()
                await self._commit(await self._off_loop(self._score, waiting))
                self._scoring.metrics.scoring_seconds.observe(perf_counter() - started)
            elif self._draining:
                return
            elif (await read_status(self._store, self._shard)).version != self._version:
                raise _OutOfStepError
            elif self._outdated:
                owners = self._outdated[:_REBUILT_AT_ONCE]
                del self._outdated[:_REBUILT_AT_ONCE]
                await self._rebuild([owner for owner in owners if owner in self._engine.watch])

    async def _keep_models_current(self) -> None:
        engine, models = self._engine, self._scoring.models.models
        if engine.models is not models:
            engine.offer(models)
            self._outdated = engine.outdated()
        if isinstance(engine, MarketEngine) and engine.basket_is_stale:
            since = int(engine.watch[CLOCKS]["last_time"].max()) - _BASKET_WARM_UP
            past = await history.read_ticks(self._store, engine.watch.owners, since)
            await self._off_loop(engine.warm_basket, past)
            await self._commit(Work(self._position))

    async def _rebuild(self, owners: list[str]) -> None:
        if owners:
            await self._off_loop(
                self._engine.rebuild, await history.read_ticks(self._store, owners, None)
            )
            self._scoring.metrics.rebuilt.inc(len(owners))
            await self._commit(Work(self._position))

    def _score(self, waiting: deque[tuple[str, bytes]]) -> Work:
        work = Work(self._position)
        while waiting and work.consumed_bytes < _COMMIT_BYTES:
            position, stored = waiting[0]
            entry = self._decode(position, stored)
            if isinstance(entry, Forget) and work.consumed_bytes:
                break  # A commit forgets before it writes.
            waiting.popleft()
            work.position, work.consumed_bytes = position, work.consumed_bytes + len(stored)
            try:
                self._apply(entry, work)
            except Exception:
                logger.exception("Log entry %s cannot be scored, and will be skipped", position)
                self._unscorable.add(position)
                raise _OutOfStepError from None
        return work

    def _decode(self, position: str, stored: bytes) -> Entry | None:
        try:
            if position not in self._unscorable:
                return entries.decode(stored)
        except ValueError as error:
            logger.error("Skipping the damaged log entry %s: %s", position, error)
        self._scoring.metrics.skipped_entries.inc()
        return None

    def _apply(self, entry: Entry | None, work: Work) -> None:
        engine: Any = self._engine
        if isinstance(entry, Enrol):
            engine.enroll(entry.owners, entry.now)
        elif isinstance(entry, Forget):
            for owner in entry.owners:
                engine.forget(owner)
            work.forgotten += entry.owners
            work.add(*engine.drain())
        elif isinstance(entry, CandleBatch | PointBatch):
            outcome = engine.process(entry)
            clocks, keep = (
                engine.clocks_of(outcome.scores.owners),
                self._scoring.retention.history_points,
            )
            work.history += history.chunks(outcome.scores, clocks, keep)
            work.add(outcome.events, outcome.incidents)

    async def _commit(self, work: Work) -> None:
        def arguments() -> list[Any]:
            work.parts, retention = self._engine.changes(), self._scoring.retention
            return prepare(
                self._shard, work, token=self._token, version=self._version, retention=retention
            )

        if not await commit(self._store, self._shard, await self._off_loop(arguments)):
            raise _OutOfStepError
        self._version, self._position = self._version + 1, work.position
        self._outage.end()
        for event in work.events:
            if isinstance(event, Alert) and not event.backfilled:
                self._scoring.metrics.alerts.labels(event.detector, event.severity).inc()

    async def _off_loop(self, call: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(
            self._scoring.batches, call, *arguments
        )
