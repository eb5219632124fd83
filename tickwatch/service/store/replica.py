"""An engine that is brought to a position of a shard's log: the checkpoint, then the entries."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from tickwatch.service.engine.engine import Engine, Outcome
from tickwatch.service.schema.ticks import Batch, CandleBatch, PointBatch
from tickwatch.service.store import entries
from tickwatch.service.store.checkpoint import read_checkpoint
from tickwatch.service.store.commit import Work
from tickwatch.service.store.entries import (
    AddRule,
    Enrol,
    Entry,
    Evidence,
    Forget,
    Prime,
    RemoveRule,
    Replace,
    Silent,
)
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.log import START, Log, SetAside, is_after
from tickwatch.service.store.status import read_summaries
from tickwatch.service.store.store import Store

logger = logging.getLogger(__name__)

READ_ENTRIES = 64
Result = TypeVar("Result")


class OutOfStepError(Exception):
    """The engine may not be as the log says. The remedy is to restore it."""


class Replica:
    """`engine` has taken the log up to `position`.

    An entry that makes the engine fail is tried again after a restore, owner by owner. The ticks
    at fault are then left out, and noted in `set_aside`. If no owner fails alone, the entry is
    tried once more as it is, and then left out whole.
    """

    engine: Engine

    def __init__(self, store: Store, shard: Shard, executor: Executor) -> None:
        self._store, self._shard, self._executor = store, shard, executor
        self._log = Log(store, shard)
        self._failed: dict[str, str] = {}
        self.set_aside: dict[str, SetAside] = {}
        self.position = START
        # Since the checkpoint.
        self.ticks = self.entries = 0

    async def restore(self, engine: Engine) -> None:
        """Go back to the checkpoint, in a new engine."""
        checkpoint = await read_checkpoint(self._store, self._shard)
        # The last commit's summaries stand in for any that the checkpoint has lost.
        spare = [] if checkpoint.is_whole else await read_summaries(self._store, self._shard)
        await self.off_loop(engine.restore, [*spare, *checkpoint.parts])
        kept = await self._log.kept_from()
        position = kept if checkpoint.position == START else checkpoint.position
        self.engine, self.position, self.ticks, self.entries = engine, position, 0, 0

    async def catch_up(self, position: str) -> None:
        """Take the entries up to `position`, whose results have been stored already."""
        if not is_after(position, start := self.position):
            return
        self.set_aside |= await self._log.set_aside(start, position)
        while is_after(position, self.position):
            page = await self._log.read(self.position, count=READ_ENTRIES)
            page = [entry for entry in page if not is_after(entry[0], position)]
            await self.off_loop(self._replay, page)
            self.position = page[-1][0] if page else position
        if is_after(await self._log.kept_from(), start):
            raise OutOfStepError

    def apply(self, position: str, stored: bytes, work: Work | None = None) -> None:
        """Give the engine the next entry, and add what comes of it to `work`."""
        entry = self._usable(position, stored)
        try:
            outcomes = _apply(self.engine, entry, emit=work is not None) if entry else []
            if work is not None:
                if isinstance(entry, Forget | Replace):
                    work.forget(entries.owners_of(entry))
                for outcome in outcomes:
                    work.add(outcome)
        except Exception as error:
            logger.exception("Log entry %s of shard %s has failed", position, self._shard.name)
            cause = f"{type(error).__name__}: {error}"
            if position in self._failed:
                self.set_aside[position] = SetAside([], cause, stored)
            self._failed[position] = cause
            raise OutOfStepError from None
        self.position, self.entries = position, self.entries + 1
        self.ticks += sum(len(outcome.scores) for outcome in outcomes)

    async def off_loop(self, call: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._executor, call, *arguments)

    def _replay(self, page: Sequence[tuple[str, bytes]]) -> None:
        for position, stored in page:
            self.apply(position, stored)

    def _usable(self, position: str, stored: bytes) -> Entry | None:
        """The entry without the ticks that are set aside. Their owners' waiting bars go too."""
        try:
            entry = entries.decode(stored)
        except ValueError as error:
            self.set_aside[position] = SetAside([], f"the entry is damaged: {error}", stored)
            return None
        if not isinstance(entry, CandleBatch | PointBatch):
            return None if position in self.set_aside else entry
        engine = self.engine
        if position in self._failed and position not in self.set_aside:
            suspects = sorted({*entry.owner_ids, *engine.pending_owners()})
            if owners := _at_fault(engine, entry, suspects):
                kept = entries.encode(_of(entry, owners))
                self.set_aside[position] = SetAside(owners, self._failed[position], kept)
        if (aside := self.set_aside.get(position)) is None:
            return entry
        # A waiting bar that fails its basket would fail every later one.
        engine.drop_pending(aside.owners or engine.pending_owners())
        return _of(entry, list(set(entry.owner_ids) - set(aside.owners))) if aside.owners else None


def _apply(engine: Engine, entry: Entry, *, emit: bool) -> list[Outcome]:
    match entry:
        case Enrol():
            engine.enroll(entry.owners, entry.now)
        case Prime():
            engine.prime(entry.batch)
        case Evidence():
            return [engine.add_evidence(entry.positions)] if emit else []
        case AddRule():
            engine.rules.add(entry.rule, entry.window)
        case RemoveRule():
            engine.rules.remove(entry.id)
        case Forget():
            return list(map(engine.forget, entry.owners))
        case Silent():
            return [
                engine.report_silent(o, entry.last_time, entry.now, emit=emit) for o in entry.owners
            ]
        case Replace():
            batch = replace(entry.batch, timezone=engine.timezone_of(entry.batch.owner_ids[0]))
            ended = list(map(engine.forget, entry.batch.owner_ids))
            return [*ended, engine.process(batch, emit=False)]
        case _:
            return [engine.process(entry, emit=emit)]
    return []


def _at_fault(engine: Engine, batch: Batch, owners: list[str]) -> list[str]:
    """Those owners whose ticks fail by themselves, found by halving on copies of their state."""
    copy = Engine(engine.setup)
    copy.restore(engine.save(list(filter(engine.__contains__, owners))))
    try:
        copy.process(_of(batch, owners))
    except Exception:
        if len(owners) <= 1:
            return owners
        halves = owners[: len(owners) // 2], owners[len(owners) // 2 :]
        return [owner for half in halves for owner in _at_fault(engine, batch, half)]
    return []


def _of(batch: Batch, owners: Sequence[str]) -> Batch:
    return batch.where(np.isin(batch.owner_ids, owners)[batch.owners])
