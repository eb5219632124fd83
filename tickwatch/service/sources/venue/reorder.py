"""A reorder buffer: takes one symbol's bars from the stream and REST, and gives them in order."""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.pacing import Backoff
from tickwatch.service.schema.ticks import CANDLE, MINUTE
from tickwatch.service.sources.venue.messages import Bar

NO_ROWS = np.empty(0, CANDLE)


def minute_of(time: int) -> int:
    return time - time % MINUTE


class ReorderBuffer:
    """Each minute before `next` is accounted for: its bar is taken, ready or known not to exist.

    A bar from the stream that would leave a hole is held until REST has filled the hole or shown
    it to be real. Only a later row shows that: an empty answer may come from a lagging database.
    """

    def __init__(self, first: int, *, capacity: int, backoff: Backoff) -> None:
        self.next = first
        self.newest = -1  # The time of the latest bar made ready.
        self.failing = False  # REST gave no answer for this symbol the last time.
        self.retry_at = 0.0
        self.suspended = False  # The exchange says that it has no klines for now.
        self._asked_through = -1
        self._capacity = capacity
        self._backoff = backoff
        # Ready bars: an array for bulk, then tuples, which are cheaper one at a time.
        self.fetched = NO_ROWS
        self._streamed: list[Bar] = []
        self._held: dict[int, Bar] = {}

    @property
    def checked(self) -> int:
        """The last minute that is accounted for, or that REST had nothing for."""
        return max(self.next - MINUTE, self._asked_through)

    @property
    def oldest_ready(self) -> int | None:
        if len(self.fetched):
            return int(self.fetched["time"][0])
        return self._streamed[0][0] if self._streamed else None

    def add_streamed(self, bar: Bar) -> None:
        self.suspended = False
        minute = minute_of(bar[0])
        if minute < self.next or len(self._streamed) >= self._capacity:
            return
        if not self._held:
            self.retry_at = 0.0  # If this bar leaves a hole, REST can now explain it.
        self._held[minute] = bar
        self._advance()
        if len(self._held) > self._capacity:
            del self._held[min(self._held)]

    def add_page(self, rows: NDArray[np.void], *, closed: int) -> list[tuple[int, int]]:
        """Take REST's rows, of which the first `closed` are final. Return the holes they prove."""
        stale = int(np.searchsorted(rows["time"], self.next))
        if stale > closed or stale == len(rows):
            return []
        minutes = rows["time"][stale : closed + 1] // MINUTE * MINUTE
        expected = np.append(self.next, minutes[:-1] + MINUTE)
        holes = [(int(expected[i]), int(minutes[i])) for i in np.flatnonzero(minutes > expected)]
        self.next = int(minutes[-1]) + (MINUTE if closed == len(rows) else 0)
        if stale < closed:
            streamed, self._streamed = np.array(self._streamed, CANDLE), []
            self.fetched = np.concatenate([self.fetched, streamed, rows[stale:closed]])
            self.newest = int(rows["time"][closed - 1])
            self._backoff.reset()
        self._held = {minute: bar for minute, bar in self._held.items() if minute >= self.next}
        self._advance()
        return holes

    def note_attempt(self, *, asked_through: int | None, moment: float) -> None:
        """Record a REST request: None if it failed."""
        self.failing = asked_through is None
        self._asked_through = max(self._asked_through, asked_through or -1)
        self.retry_at = moment + self._backoff.next()

    def take(self, before: int) -> tuple[NDArray[np.void], list[Bar]]:
        """Remove the ready bars that start before a time. The array's come first."""
        fetched = NO_ROWS
        if len(self.fetched):
            count = np.searchsorted(self.fetched["time"], before)
            fetched, rest = self.fetched[:count], self.fetched[count:]
            self.fetched = rest if len(rest) else NO_ROWS  # An empty view would pin the page.
        cut = bisect_left(self._streamed, (before,))
        streamed, self._streamed = self._streamed[:cut], self._streamed[cut:]
        return fetched, streamed

    def _advance(self) -> None:
        while bar := self._held.pop(self.next, None):
            self._streamed.append(bar)
            self.newest = bar[0]
            self.next += MINUTE
            self.failing = False
            self._backoff.reset()
