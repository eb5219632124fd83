"""The exchange's time, as last heard. The host's date is never consulted."""

from collections import deque
from time import monotonic


class ExchangeClock:
    """Moves only when the exchange tells the time, so it suits a fast or paused simulator too."""

    def __init__(self, time: int, *, memory: float) -> None:
        self.now = time
        self._memory = memory
        self._heard_at = monotonic()
        self._readings = deque([(self._heard_at, time)])

    @property
    def age(self) -> float:
        """Seconds since the exchange last told the time."""
        return monotonic() - self._heard_at

    def observe(self, event_time: int) -> None:
        """Take an event's time. Connections lag by different amounts, so the latest wins."""
        if event_time > self.now:
            self.set(event_time)

    def set(self, time: int) -> None:
        """Take the server's own answer, which overrules any event stamped too late."""
        self.now, self._heard_at = time, monotonic()
        self._readings.append((self._heard_at, time))
        while len(self._readings) > 1 and self._readings[1][0] < self._heard_at - self._memory:
            self._readings.popleft()

    def ago(self, seconds: float) -> int:
        """The time as it was known a moment ago: frames sent before it have had time to arrive."""
        moment = monotonic() - seconds
        readings = (time for heard_at, time in reversed(self._readings) if heard_at <= moment)
        return min(self.now, next(readings, self._readings[0][1]))
