"""Fetches by REST whatever the sequencer is missing."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from time import monotonic

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.pacing import Backoff
from tickwatch.service.schema.times import duration, iso
from tickwatch.service.sources.venue.adapter import Venue
from tickwatch.service.sources.venue.clock import ExchangeClock
from tickwatch.service.sources.venue.errors import RejectedError, RetryableError
from tickwatch.service.sources.venue.sequencer import Hole, Sequencer, Window
from tickwatch.service.sources.venue.status import some_of

logger = logging.getLogger(__name__)


class Backfill:
    """Serves the warm-up, the gap after a reconnect and a single lost close alike."""

    def __init__(
        self,
        venue: Venue,
        clock: ExchangeClock,
        sequencer: Sequencer,
        *,
        on_filled: Callable[[], None],
    ) -> None:
        self._options = venue.options
        self._venue = venue
        self._clock = clock
        self._sequencer = sequencer
        self._on_filled = on_filled

    async def run(self) -> None:
        while True:
            clock_is_old = self._clock.age >= self._options.clock_interval
            if clock_is_old or self._venue.problem or self._wanted():
                # Which rows are final depends on the time, so it does not rest on a frame alone.
                await self._ask_time()
                if window := self._wanted():
                    pages = await self._fetch(window)
                    _log_holes(self._venue.title, self._sequencer.fill(window, pages, monotonic()))
                    self._on_filled()
            await asyncio.sleep(self._options.poll_interval)

    def _wanted(self) -> Window | None:
        return self._sequencer.wanted(self._clock.ago(self._options.coalesce), monotonic())

    async def _ask_time(self) -> None:
        """Returns only once REST answers."""
        backoff = Backoff(self._options.min_backoff, self._options.max_backoff)
        while True:
            try:
                return self._clock.set(await self._venue.time())
            except RetryableError as error:
                logger.warning("%s's REST API fails: %s", self._venue.title, error)
                await asyncio.sleep(backoff.next())

    async def _fetch(self, window: Window) -> dict[str, NDArray[np.void]]:
        """Wait out an outage of REST as a whole, but give up on a symbol that fails alone."""
        pages: dict[str, NDArray[np.void]] = {}
        failures: dict[str, RetryableError] = {}

        async def fetch_page(symbol: str) -> None:
            try:
                start, limit = window.starts[symbol], window.limit(symbol)
                pages[symbol] = await self._venue.klines(symbol, start, limit)
                failures.pop(symbol, None)
            except RetryableError as error:
                failures[symbol] = error

        backoff = Backoff(self._options.min_backoff, self._options.max_backoff)
        missing = list(window.starts)
        for attempt in range(self._options.fetch_attempts):
            if attempt:
                await asyncio.sleep(backoff.next())
                await self._ask_time()
            async with asyncio.TaskGroup() as requests:
                for symbol in missing:
                    requests.create_task(fetch_page(symbol))
            missing = [s for s, error in failures.items() if not isinstance(error, RejectedError)]
            if not missing:
                break
        if failures:
            cause = next(iter(failures.values()))
            logger.warning("No klines by REST for %s, for now: %s", some_of(list(failures)), cause)
        return pages


def _log_holes(title: str, holes: Sequence[Hole]) -> None:
    spans = defaultdict(list)
    for hole in holes:
        spans[hole.start, hole.end].append(hole.symbol)
    for (start, end), symbols in spans.items():
        logger.info(
            "%s has no bars of %s for %s from %s",
            title,
            some_of(symbols),
            duration(end - start),
            iso(start),
        )
