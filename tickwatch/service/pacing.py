"""Client-side rate limiting: exponential backoff, and spacing between requests."""

import asyncio
from time import monotonic


class Backoff:
    """Delays in seconds that double, from `shortest` up to `longest`."""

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
        """Let nobody through for this long."""
        self._open_at = max(self._open_at, monotonic() + seconds)

    async def wait(self) -> None:
        async with self._queue:
            while (delay := self._open_at - monotonic()) > 0:  # noqa: ASYNC110 (a hold may grow)
                await asyncio.sleep(delay)
            self.hold(self._interval)


class AdaptivePacer(Pacer):
    """A pacer for a server whose rate limit is unknown. It never goes faster than `interval`.

    A refusal pauses all requests, for twice as long each time until one is accepted. The first
    refusal of such a run also cuts the rate by a third, and accepted requests win it back slowly.
    """

    _SHORTEST_SLOWED, _LONGEST = 0.005, 4.0  # Intervals, in seconds.

    def __init__(self, interval: float, *, pause: float) -> None:
        super().__init__(interval)
        self._fastest = interval
        self._pauses = Backoff(pause, 16 * pause)
        self._paused_until = 0.0
        self._refused_since: float | None = None

    @property
    def is_slowed(self) -> bool:
        return self._refused_since is not None or self._interval > self._fastest

    @property
    def refused_for(self) -> float:
        """Seconds for which every request has been refused."""
        return 0.0 if self._refused_since is None else monotonic() - self._refused_since

    def refused(self, retry_after: float = 0.0) -> None:
        now = monotonic()
        if now < self._paused_until:  # It was sent before the pause began.
            return
        if self._refused_since is None:
            self._refused_since = now
            slower = min(max(1.5 * self._interval, self._SHORTEST_SLOWED), self._LONGEST)
            self._interval = max(slower, self._fastest)
        self._paused_until = now + max(retry_after, self._pauses.next())
        self.hold(self._paused_until - now)

    def accepted(self) -> None:
        if monotonic() < self._paused_until:
            return
        self._refused_since = None
        self._pauses.reset()
        # One cut is undone in 80 requests, or in half a minute where that is sooner.
        faster = self._interval * (0.995 - min(self._interval, self._LONGEST) / 60)
        self._interval = max(faster if faster > self._SHORTEST_SLOWED / 2 else 0, self._fastest)
