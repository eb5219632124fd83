"""Ways of not asking too often."""

import asyncio
from time import monotonic


class Backoff:
    """Delays that double."""

    def __init__(self, shortest: float, longest: float) -> None:
        self._shortest = self._delay = shortest
        self._longest = longest

    def next(self) -> float:
        delay, self._delay = self._delay, min(2 * self._delay, self._longest)
        return delay

    def reset(self) -> None:
        self._delay = self._shortest


class Pacer:
    """Lets callers through one at a time, `interval` seconds apart."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._open_at = 0.0
        self._queue = asyncio.Lock()

    def hold(self, seconds: float) -> None:
        self._open_at = max(self._open_at, monotonic() + seconds)

    async def wait(self) -> None:
        async with self._queue:
            while (delay := self._open_at - monotonic()) > 0:  # noqa: ASYNC110 (a hold may grow)
                await asyncio.sleep(delay)
            self.hold(self._interval)
