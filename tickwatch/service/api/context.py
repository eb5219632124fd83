"""What the routes work with."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, TypeVar

from starlette.requests import HTTPConnection

from tickwatch.service.api.catalogue import Entry, entries_of, read_stored
from tickwatch.service.api.hub import Hub
from tickwatch.service.api.outlook import Outlook, Outlooks
from tickwatch.service.metrics import Metrics
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.settings import Settings
from tickwatch.service.store.commit import read_status
from tickwatch.service.store.store import Store

Result = TypeVar("Result")


@dataclass(kw_only=True)
class Context:
    """`simulated` tells users what the data is, if it is not live."""

    settings: Settings
    store: Store
    hub: Hub
    models: ModelFolder
    outlooks: Outlooks
    metrics: Metrics
    executor: Executor
    simulated: str | None = None
    subscribers: int = 0
    # By request: the commit that it was made after, and the forecast.
    forecasts: dict[object, tuple[bytes, Outlook[Any]]] = field(default_factory=dict)
    _listed: tuple[list[str], list[Entry]] = field(default_factory=lambda: ([], []))

    async def entries(self) -> list[Entry]:
        """Every series, read again only after a commit."""
        statuses = [await read_status(self.store, shard) for shard in self.store.shards.all]
        marks = [f"{status.version} {status.position}" for status in statuses]
        if marks != self._listed[0]:
            stored = await read_stored(self.store)
            self._listed = marks, await self.off_loop(lambda: entries_of(stored, self.store))
        return self._listed[1]

    async def off_loop(self, call: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self.executor, call)


def context_of(connection: HTTPConnection) -> Context:
    context: Context = connection.app.state.context
    return context
