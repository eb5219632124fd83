"""The score role: take a fair share of the shards, and keep a worker on each."""

import asyncio
import logging
import secrets
from contextlib import suppress
from dataclasses import dataclass

from tickwatch.service.runtime.shard_worker import Scoring, ShardWorker
from tickwatch.service.store import presence
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.outage import Outage

logger = logging.getLogger(__name__)

_DRAIN_SECONDS = 8.0
_BEATS_A_TERM = 2.5


@dataclass(frozen=True, slots=True)
class _Held:
    worker: ShardWorker
    task: asyncio.Task[None]


class Scorer:
    """The live scorers, in order of name, deal the shards out among them.

    That only spares two scorers the same work. Safety comes from the commit, which is refused
    while another holds the shard's lease, or if the state is not the one that we loaded.
    """

    def __init__(self, scoring: Scoring) -> None:
        self._scoring, self._store, self._term = scoring, scoring.store, scoring.lease_seconds
        self._name = secrets.token_hex(6)
        self._held: dict[Shard, _Held] = {}
        self._outage = Outage("The scorer")

    async def run(self) -> None:
        """Once cancelled, it scores what the logs still hold and hands its shards back."""
        try:
            while True:
                scorers = await self._outage.outlast(self._take_share)
                # Wake when another lapses, to take over at once.
                await asyncio.sleep(min(self._term / _BEATS_A_TERM, *scorers.values()) + 0.01)
        finally:
            await self._leave()

    async def _take_share(self) -> dict[str, float]:
        for held in self._held.values():
            if held.task.done():
                held.task.result()
        scorers = await presence.join_scorers(self._store, self._name, self._term)
        names = list(scorers) or [self._name]
        for number, shard in enumerate(self._store.shards.all):
            if names[number % len(names)] == self._name:
                self._start(shard)
            elif shard in self._held:
                logger.info("Handing over shard %s", shard.name)
                await self._release(shard)
        return scorers or {self._name: 0.0}

    def _start(self, shard: Shard) -> None:
        if shard not in self._held:
            logger.debug("Scoring shard %s as %s", shard.name, self._name)
            worker = ShardWorker(self._scoring, shard, self._name)
            self._held[shard] = _Held(worker, asyncio.create_task(worker.run()))

    async def _release(self, shard: Shard) -> None:
        task = self._held.pop(shard).task
        task.cancel()
        await asyncio.wait([task])
        await self._store.hold(shard.key("holder"), self._name, 0)

    async def _leave(self) -> None:
        tasks = [held.task for held in self._held.values()]
        for held in self._held.values():
            held.worker.drain()
        if tasks and self._outage.cause is None:
            await asyncio.wait(tasks, timeout=min(_DRAIN_SECONDS, self._term / 2))
        for task in tasks:
            task.cancel()
        with suppress(*UNAVAILABLE):
            async with asyncio.timeout(2):
                await presence.leave_scorers(self._store, self._name)
                for shard in list(self._held):
                    await self._release(shard)
