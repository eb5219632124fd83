"""Noticing that a feed, or the scoring, has stopped: no alerts must not look like calm."""

import asyncio
from dataclasses import replace
from time import monotonic
from typing import NoReturn

import msgspec

from tickwatch.service.notify.notice import Notice, Tone
from tickwatch.service.schema.sources import source_of
from tickwatch.service.schema.times import duration, iso
from tickwatch.service.store import notices, presence
from tickwatch.service.store.log import Log
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.status import read_stall
from tickwatch.service.store.store import Store

_SCORING = "scoring"
_CHECKS_A_PATIENCE = 9


class HealthWatch:
    def __init__(self, store: Store, patience: float) -> None:
        self._store, self._patience = store, patience
        self._heads: dict[str, int] | None = None
        self._heard: dict[str, float] = {}

    async def run(self) -> NoReturn:
        outage = Outage("The watch on the feeds")
        while True:
            await outage.outlast(self._check)
            await asyncio.sleep(min(self._patience / _CHECKS_A_PATIENCE, 60))

    async def _check(self) -> None:
        store, now = self._store, monotonic()
        feeds, moved = await presence.read_feeds(store), await self._sources_that_moved()
        alive = {
            name: name in moved or (source_of(name).sparse and feed.state == "live")
            for name, feed in feeds.items()
        }
        trouble = await self._scoring_trouble()
        alive[_SCORING] = trouble is None
        silent = await notices.read_silent(store)
        for name, is_alive in alive.items():
            if is_alive or name not in self._heard:
                self._heard[name] = now
            if is_alive and name in silent:
                await self._emit(name, "recovered", "over", "is back", "")
            elif name not in silent and now - self._heard[name] > self._patience:
                cause = feeds[name].detail if name in feeds else trouble
                text = f"Nothing for {duration(1000 * self._patience)}, so no alerts. {cause}"
                await self._emit(name, "silent", "warning", "is silent", text.strip())

    async def _scoring_trouble(self) -> str | None:
        for shard in self._store.shards.all:
            if stall := await read_stall(self._store, shard, self._patience / _CHECKS_A_PATIENCE):
                return stall
        return None if await presence.count_scorers(self._store) else "No scorer is running."

    async def _sources_that_moved(self) -> set[str]:
        heads: dict[str, int] = {}
        for shard in self._store.shards.all:
            heads |= await Log(self._store, shard).heads()
        before, self._heads = heads if self._heads is None else self._heads, heads
        return {owner.partition(":")[0] for owner, _ in heads.items() - before.items()}

    async def _emit(self, name: str, change: str, tone: Tone, state: str, text: str) -> None:
        now = iso(await self._store.time())
        title = f"Scoring {state}" if name == _SCORING else f"The {name} feed {state}"
        notice = Notice.about_service(f"feed.{change}", f"{name} {now}", now, tone, title, text)
        stored = msgspec.json.encode(replace(notice, data={"feed": name, **notice.data}))
        await notices.note_silence(self._store, name, silent=change == "silent", notice=stored)
