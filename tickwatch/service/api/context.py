"""What the routes work with."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from time import monotonic
from typing import TypeVar

from starlette.requests import HTTPConnection

from tickwatch.service.api.catalogue import Entry, entries_of
from tickwatch.service.api.forecasting import Forecasts
from tickwatch.service.api.hub import Hub
from tickwatch.service.api.market import Market
from tickwatch.service.metrics import Metrics
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.settings import Settings
from tickwatch.service.sources.sink import FeedStatus
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.presence import read_feeds
from tickwatch.service.store.status import read_series_ids, read_status, read_summaries
from tickwatch.service.store.store import Store

Result = TypeVar("Result")
_FEEDS_FRESH_SECONDS = 0.25


@dataclass(kw_only=True)
class Context:
    """`simulated` tells users what the data is, if it is not live."""

    settings: Settings
    store: Store
    hub: Hub
    models: ModelFolder
    forecasts: Forecasts
    metrics: Metrics
    executor: Executor
    simulated: str | None = None
    subscribers: int = 0
    _listed: tuple[list[str], list[Entry]] = field(default_factory=lambda: ([], []))
    _ids: frozenset[str] = frozenset()
    _ids_read: float = -float("inf")
    _feeds: Mapping[str, FeedStatus] = field(default_factory=dict)
    _feeds_read: float = -float("inf")

    @cached_property
    def market(self) -> Market:
        return Market(self.store, self.settings.history_points)

    async def entries(self) -> list[Entry]:
        """Every series by id, read again only after a commit."""
        shards = self.store.shards.all
        statuses = [await read_status(self.store, shard) for shard in shards]
        marks = [f"{status.version} {status.position}" for status in statuses]
        if marks != self._listed[0]:
            stored = [await read_summaries(self.store, shard) for shard in shards]
            every = (entry for summaries in stored for entry in entries_of(summaries))
            self._listed = marks, await self.off_loop(lambda: sorted(every, key=lambda e: e.id))
        return self._listed[1]

    async def series_ids(self, *, at_most: float = 0.0) -> frozenset[str]:
        """Every series' id, as read `at_most` seconds ago."""
        if monotonic() - self._ids_read >= at_most:
            ids, self._ids_read = await read_series_ids(self.store), monotonic()
            self._ids = self._ids if ids == self._ids else ids  # Caches then compare it quickly.
        return self._ids

    async def feeds(self, *, anew: bool = False) -> Mapping[str, FeedStatus]:
        """Each feed's status as of a moment ago, or as last known while Redis is away."""
        if anew or monotonic() - self._feeds_read > _FEEDS_FRESH_SECONDS:
            with suppress(*UNAVAILABLE):
                self._feeds = await read_feeds(self.store)
            self._feeds_read = monotonic()
        return self._feeds

    async def off_loop(self, call: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self.executor, call)


def context_of(connection: HTTPConnection) -> Context:
    context: Context = connection.app.state.context
    return context
