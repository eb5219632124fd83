"""Simulated time, in Unix milliseconds."""

import asyncio
from contextlib import suppress
from time import monotonic


class Clock:
    """Runs `speed` times as fast as the host's and stops at `end`. It begins paused."""

    def __init__(self, *, start: int, end: int, speed: float) -> None:
        self.speed = speed
        self.end = end
        self._reading = start
        self._running_since: float | None = None
        self._adjusted = asyncio.Event()

    def now(self) -> int:
        elapsed = 0.0 if self._running_since is None else monotonic() - self._running_since
        return min(self._reading + int(1000 * elapsed * self.speed), self.end)

    def pause(self) -> None:
        self._set(self.now(), running=False)

    def resume(self) -> None:
        self._set(self.now(), running=True)

    def advance(self, span: int) -> None:
        """Jump ahead. On a paused clock, this lets a test take one step at a time."""
        self._set(self.now() + span, running=self._running_since is not None)

    async def wait_until(self, time: int) -> None:
        while (remaining := time - self.now()) > 0:
            will_pass = self._running_since is not None and time <= self.end
            with suppress(TimeoutError):
                async with asyncio.timeout(remaining / 1000 / self.speed if will_pass else None):
                    await self._adjusted.wait()

    def _set(self, reading: int, *, running: bool) -> None:
        self._reading = reading
        self._running_since = monotonic() if running else None
        self._adjusted.set()
        self._adjusted = asyncio.Event()
