"""Fetches weeks of hourly candles, for the stages that a few days of minutes cannot warm up."""

import asyncio
import logging
from collections.abc import Mapping
from dataclasses import replace

from tickwatch.service.schema.ticks import HOUR, CandleBatch, Candles
from tickwatch.service.sources.sink import TickSink
from tickwatch.service.sources.venue.adapter import Venue
from tickwatch.service.sources.venue.errors import RetryableError
from tickwatch.service.sources.venue.status import some_of

logger = logging.getLogger(__name__)


class Primer:
    """Both methods take each symbol's first wanted minute, and send the hours that end by then."""

    def __init__(self, venue: Venue, sink: TickSink) -> None:
        self._venue, self._sink, self._options = venue, sink, venue.options
        self._queue: asyncio.Queue[tuple[str, int, int]] = asyncio.Queue()

    async def prime_now(self, starts: Mapping[str, int]) -> None:
        """Try each symbol once. After a failure, what is left is done later."""
        symbols, size = list(starts), self._options.concurrent_requests
        for first in range(0, len(symbols) if self._options.prime_hours else 0, size):
            failures = await self._prime({s: starts[s] for s in symbols[first : first + size]})
            self.prime_later({symbol: starts[symbol] for symbol in failures})
            if len(failures) == size:  # The warm-up must not wait for each to time out.
                return self.prime_later({s: starts[s] for s in symbols[first + size :]})
        return None

    def prime_later(self, starts: Mapping[str, int]) -> None:
        for symbol, start in starts.items() if self._options.prime_hours else ():
            self._queue.put_nowait((symbol, start, self._options.fetch_attempts))

    async def run(self, caught_up: asyncio.Event) -> None:
        """Work off `prime_later`, slowly and only while no minute is waiting for REST."""
        while True:
            symbol, start, attempts = await self._queue.get()
            await caught_up.wait()
            if failures := await self._prime({symbol: start}):
                if attempts > 1:
                    self._queue.put_nowait((symbol, start, attempts - 1))
                    await asyncio.sleep(self._options.max_backoff)
                else:
                    logger.warning(
                        "No hourly history of %s, so its longer memory starts short: %s",
                        some_of(list(failures)),
                        failures[symbol],
                    )
            await asyncio.sleep(self._options.prime_interval)

    async def _prime(self, starts: Mapping[str, int]) -> dict[str, RetryableError]:
        parts, failures = list[Candles](), dict[str, RetryableError]()

        async def fetch(symbol: str, end: int) -> None:
            try:
                rows = await self._venue.hours(symbol, end, self._options.prime_hours)
            except RetryableError as error:
                failures[symbol] = error
            else:
                parts.append(Candles(symbol, HOUR, rows[rows["time"] + HOUR <= end]))

        async with asyncio.TaskGroup() as requests:
            for symbol, start in starts.items():
                if start >= HOUR:
                    requests.create_task(fetch(symbol, start - start % HOUR))
        if found := sorted((part for part in parts if len(part.rows)), key=lambda p: p.symbol):
            await self._sink.prime(replace(CandleBatch.of(found), source=self._venue.name))
        return failures
