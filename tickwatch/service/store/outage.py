"""Waiting out a Redis that is away, with one log line when it goes and one when it is back."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from tickwatch.service.store.connection import UNAVAILABLE

logger = logging.getLogger(__name__)

_PAUSE = 0.25
Result = TypeVar("Result")


class Outage:
    def __init__(self, who: str) -> None:
        self._who = who
        self.cause: str | None = None

    async def endure(self, error: BaseException) -> None:
        """Note a failure, and pause before the next try."""
        if self.cause is None:
            logger.warning("%s is waiting for Redis: %s", self._who, error or type(error).__name__)
        self.cause = str(error) or type(error).__name__
        await asyncio.sleep(_PAUSE)

    def end(self) -> None:
        if self.cause is not None:
            logger.info("%s has Redis again", self._who)
        self.cause = None

    async def outlast(self, attempt: Callable[[], Awaitable[Result]]) -> Result:
        while True:
            try:
                result = await attempt()
            except UNAVAILABLE as error:
                await self.endure(error)
            else:
                self.end()
                return result
