"""Scoring one shard: read its log, run the engine off the event loop, and commit."""

import asyncio
import logging
import secrets
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter, time

import msgspec

from tickwatch.detectors._kernel import Records
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.incidents import Incidents
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup, Stage
from tickwatch.service.metrics import Metrics
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.runtime.overdue import OverdueWatch
from tickwatch.service.runtime.tuning import release_memory
from tickwatch.service.schema.events import Alert
from tickwatch.service.schema.silences import Silences
from tickwatch.service.schema.sources import CUSTOM
from tickwatch.service.schema.ticks import PointBatch
from tickwatch.service.store import checkpoint, entries, history
from tickwatch.service.store.commit import Call, Committer, Work
from tickwatch.service.store.connection import LONGEST_WAIT, UNAVAILABLE
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.log import Log, SetAside, heads_of
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.replica import READ_ENTRIES, OutOfStepError, Replica
from tickwatch.service.store.rules import repair_rules
from tickwatch.service.store.silences import SilenceReader
from tickwatch.service.store.status import note_error, read_status
from tickwatch.service.store.store import Retention, Store

logger = logging.getLogger(__name__)

# These two bound how long one step keeps Redis and the next alert waiting.
_COMMIT_BYTES = 2 * 2**20
_REBUILT_AT_ONCE = 20
# A checkpoint is due after this many ticks an owner, or entries. It waits for a pause in the log,
# so that it delays no alert, unless it is `_OVERDUE` times late.
_CHECKPOINT_TICKS, _CHECKPOINT_ENTRIES, _OVERDUE = 30, 300, 4
_PAUSE = 0.25
_LOOK_EVERY = 1000  # In ms, for pushed series that have stopped.


def _now() -> int:
    return int(1000 * time())


@dataclass(frozen=True, slots=True, kw_only=True)
class Scoring:
    """What all of a scorer's shards share. `steps` runs the stages of one batch side by side."""

    store: Store
    options: EngineOptions
    models: ModelFolder
    retention: Retention
    lease_seconds: float
    metrics: Metrics
    batches: Executor
    steps: Executor


class ShardWorker:
    """Any doubt about the store is settled the same way: drop the engine and load it again."""

    def __init__(self, scoring: Scoring, shard: Shard, token: str) -> None:
        store = self._store = scoring.store
        self._scoring, self._shard, self._log = scoring, shard, Log(store, shard)
        self._replica = Replica(store, shard, scoring.batches)
        self._committer = Committer(store, shard, scoring.retention, token, scoring.lease_seconds)
        self._outage = Outage(f"The scorer of shard {shard.name}")
        self._silences = SilenceReader(store)
        self._draining = False
        self._reading: asyncio.Task[list[tuple[str, bytes]]] | None = None

    def drain(self) -> None:
        """Make `run` write a checkpoint and return, once the log is empty."""
        self._draining = True
        if self._reading:
            self._reading.cancel()

    async def run(self) -> None:
        while True:
            try:
                # Loading is heavy, and of no use until a commit can pass.
                await self._store.check_writable(self._shard)
                await self._load()
                await self._follow()
                return
            except OutOfStepError:
                await asyncio.sleep(_PAUSE)
            except UNAVAILABLE as error:
                await note_error(self._store, self._shard, str(error) or type(error).__name__)
                await self._outage.endure(error)

    async def _load(self) -> None:
        scoring, shard, replica = self._scoring, self._shard, self._replica
        # The status first: if a late commit lands while the rest is read, ours will be refused.
        status = await read_status(self._store, shard)
        self._committer.resume(status.version, secrets.token_hex(4))
        setup = Setup(scoring.options, scoring.models.models, shard.interval)
        await replica.restore(await replica.off_loop(Engine, setup, scoring.steps))
        missing = replica.engine.missing()
        for stage, owners in missing.items():
            logger.warning(
                "Rebuilding %s from history for %d series: its state is new, damaged, or was "
                "made under another setting or model. No other stage is touched.",
                stage.key.rstrip(":"),
                len(owners),
            )
        # A trained forecaster takes long to rebuild, and the baseline can serve meanwhile.
        self._later = {stage: owners for stage, owners in missing.items() if stage.model}
        now = {stage: owners for stage, owners in missing.items() if not stage.model}
        self._is_rebuilt = bool(now)
        while now:
            await self._rebuild_some(now)
        await replica.catch_up(status.position)
        self._open_incidents = await self._store.redis.get(shard.key("open-incidents"))
        try:
            replica.engine.incidents = Incidents(self._open_incidents, shard.number)
        except ValueError as error:
            logger.error("The open incidents of shard %s are damaged: %s", shard.name, error)
            replica.engine.incidents = Incidents(None, shard.number)
        replica.position = status.position
        await repair_rules(self._store, shard, replica.engine.rules.current())
        self._watch = None if shard.interval else OverdueWatch(replica.engine, _now())
        self._next_look = 0

    async def _follow(self) -> None:
        waiting, replica = deque[tuple[str, bytes]](), self._replica
        while True:
            if replica.engine.setup.models is not self._scoring.models.models:
                await self._checkpoint()
                raise OutOfStepError
            due = self._checkpoint_due()
            if not waiting:
                await self._report_overdue()
                wait = (
                    0 if self._later or self._is_rebuilt else _PAUSE if due >= 1 else LONGEST_WAIT
                )
                waiting += await self._read(wait)
            if waiting and due < _OVERDUE:
                started = perf_counter()
                silences, now = await self._silences.read(), await self._store.time()
                await self._commit(*await replica.off_loop(self._score, waiting, silences, now))
                self._scoring.metrics.scoring_seconds.observe(perf_counter() - started)
            elif self._draining and not waiting:
                return await self._checkpoint()
            elif self._later and not waiting:
                await self._rebuild_some(self._later)
                self._is_rebuilt = True
            elif due >= 1 or self._is_rebuilt:
                await self._checkpoint()
            elif (await read_status(self._store, self._shard)).version != self._committer.version:
                raise OutOfStepError

    async def _report_overdue(self) -> None:
        """The log refuses the entry of a series that has had a point since, scored or not."""
        if self._watch and not self._draining and (now := _now()) >= self._next_look:
            self._next_look = now + _LOOK_EVERY
            for entry in await self._replica.off_loop(self._watch.overdue, now):
                verdict, _ = await self._log.append_after(entry, entry.owners[0], entry.last_time)
                if verdict == "ok":
                    self._watch.settle(entry)

    async def _read(self, wait: float) -> list[tuple[str, bytes]]:
        """The next entries. `drain` ends the wait for them."""
        position = self._replica.position
        if wait and not self._draining:
            reading = self._log.read(position, count=READ_ENTRIES, wait=wait)
            self._reading = task = asyncio.create_task(reading)
            try:
                await asyncio.wait([task])
            finally:
                task.cancel()
            if not task.cancelled():
                return task.result()
        return await self._log.read(position, count=READ_ENTRIES)

    def _score(
        self, waiting: deque[tuple[str, bytes]], silences: Silences, now: int
    ) -> tuple[Work, list[Call]]:
        replica, work = self._replica, Work(self._replica.position)
        while waiting and work.consumed_bytes < _COMMIT_BYTES:
            position, stored = waiting.popleft()
            replica.apply(position, stored, work)
            work.position = position
            work.consumed_bytes += len(stored)
            work.consumed_entries += 1
            if aside := replica.set_aside.get(position):
                work.set_aside[position] = msgspec.msgpack.encode(aside)
                work.heads |= self._heads_before(aside)
        silences.mark([*work.events, *work.incidents.values()], now)
        work.summaries = replica.engine.changed()
        if (saved := replica.engine.incidents.save()) != self._open_incidents:
            work.open_incidents = self._open_incidents = saved
        return work, self._committer.prepare(work)

    def _heads_before(self, aside: SetAside) -> dict[str, tuple[str, str]]:
        """So that a user can send points that were set aside again."""
        engine = self._replica.engine
        try:
            entry = entries.decode(aside.entry)
        except ValueError:
            return {}
        batch = entry.batch if isinstance(entry, entries.Replace) else entry
        if not isinstance(batch, PointBatch):
            return {}
        return {
            o: (head, str(engine.summaries([o])["clock"]["last_order"][0]) if o in engine else "")
            for o, head in heads_of(batch).items()
            if o.startswith(f"{CUSTOM}:")
        }

    async def _commit(self, work: Work, calls: list[Call]) -> None:
        if not await self._committer.commit(calls):
            raise OutOfStepError
        self._outage.end()
        metrics = self._scoring.metrics
        for position in work.set_aside:
            aside = self._replica.set_aside[position]
            whose = ", ".join(aside.owners[:5]) or "every series in it"
            logger.error("Set aside log entry %s for %s: %s", position, whose, aside.error)
            metrics.skipped_entries.inc()
        for event in work.events:
            if isinstance(event, Alert) and not event.backfilled:
                metrics.alerts.labels(event.detector, event.severity).inc()

    def _checkpoint_due(self) -> float:
        replica = self._replica
        ticks = _CHECKPOINT_TICKS * max(len(replica.engine), 1)
        return max(replica.ticks / ticks, replica.entries / _CHECKPOINT_ENTRIES)

    async def _checkpoint(self) -> None:
        replica, committer = self._replica, self._committer
        if not (replica.entries or self._is_rebuilt):
            return
        if self._is_rebuilt:
            committer.epoch = secrets.token_hex(4)
        chunks = checkpoint.encode(await replica.off_loop(replica.engine.save))
        if not await committer.checkpoint(chunks, replica.position):
            raise OutOfStepError
        await replica.off_loop(release_memory)
        replica.ticks = replica.entries = 0
        replica.set_aside.clear()
        if self._is_rebuilt:
            self._is_rebuilt = False
            # The summaries may have changed, and the commit tells API processes to look again.
            await self._commit(*await replica.off_loop(self._score, deque(), Silences(), 0))

    async def _rebuild_some(self, missing: dict[Stage, list[str]]) -> None:
        """Rebuild a basket stage, or a few owners' other stages, and take them out of `missing`."""
        engine, first = self._replica.engine, next(iter(missing))
        if first.scope == "basket":
            some, owners = {first: missing[first]}, engine.owners
        else:
            chosen = missing[first][:_REBUILT_AT_ONCE]
            alike = (stage for stage in missing if stage.scope == first.scope)
            some = {s: list(set(chosen).intersection(missing[s])) for s in alike}
            some = {stage: owners for stage, owners in some.items() if owners}
            owners = list({*chosen, *(owner for stage in some for owner in stage.needs())})
        bars = [stage.history_bars or 0 for stage in some]
        last = max(bars) if all(bars) else None
        past = await history.read_ticks(self._store, sorted(owners), last)
        await self._replica.off_loop(_rebuild, engine, some, past)
        for stage, done in some.items():
            self._scoring.metrics.rebuilt.inc(len(done))
            if left := sorted(set(missing.pop(stage)) - set(done)):
                missing[stage] = left


def _rebuild(engine: Engine, missing: dict[Stage, list[str]], past: Mapping[str, Records]) -> None:
    """Rebuild, and where history makes a stage fail, start only that state empty."""
    with suppress(Exception):
        engine.rebuild(missing, past)
        return
    for stage, owners in missing.items():
        for group in [owners] if stage.scope == "basket" else [[owner] for owner in owners]:
            needed = past if stage.scope == "basket" else {*group, *stage.needs()}
            try:
                engine.rebuild({stage: group}, {owner: past[owner] for owner in needed})
            except Exception:
                logger.exception("%s starts empty for %s", stage.key, ", ".join(group[:5]))
                engine.rebuild({stage: group}, {})
