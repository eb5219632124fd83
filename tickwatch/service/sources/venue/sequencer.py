"""Merges all symbols' bars into batches under a watermark, and says what to fetch. No I/O.

`now` is always the exchange's time in milliseconds, and `moment` the host's monotonic time in
seconds. Warm-up, the hole after a reconnect and a single lost close are all one case: some
symbols have not accounted for a minute whose deadline has passed.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.pacing import Backoff
from tickwatch.service.schema.ticks import CANDLE, MINUTE, CandleBatch
from tickwatch.service.sources.venue.messages import Bar
from tickwatch.service.sources.venue.options import VenueOptions
from tickwatch.service.sources.venue.reorder import ReorderBuffer, minute_of


@dataclass(frozen=True, slots=True)
class Window:
    """Minutes to fetch: for each symbol, from its own start through a common end."""

    starts: Mapping[str, int]
    through: int
    now: int
    page_rows: int

    def limit(self, symbol: str) -> int:
        """One row more than is wanted, since a later row proves the earlier ones final."""
        return min((self.through - self.starts[symbol]) // MINUTE + 2, self.page_rows)


@dataclass(frozen=True, slots=True)
class Hole:
    """The exchange has no bars from `start` up to, but not including, `end`."""

    symbol: str
    start: int
    end: int


class Sequencer:
    """Takes bars through `receive` and `fill`, and gives batches through `release`.

    The watermark is the last minute for which every symbol has a bar, has none or has timed out.
    """

    def __init__(self, starts: Mapping[str, int], options: VenueOptions, source: str) -> None:
        """`starts` gives the first minute wanted of each symbol, of which there is at least one."""
        self._options, self._source = options, source
        self._buffers: dict[str, ReorderBuffer] = {}
        self._watermark = min(starts.values()) - MINUTE  # The last one released.
        self._timed_out = self._watermark  # Nobody is waited for through this minute.
        self._ready_since: float | None = None
        self._overdue_since: float | None = None
        self.follow(starts)

    @property
    def symbols(self) -> list[str]:
        return list(self._buffers)

    def follow(self, starts: Mapping[str, int]) -> None:
        """Follow exactly these symbols. One that is followed already keeps its place."""
        options = self._options
        self._buffers = {
            symbol: self._buffers.get(symbol)
            or ReorderBuffer(
                start,
                capacity=options.max_held_bars,
                backoff=Backoff(options.min_backoff, options.max_backoff),
            )
            for symbol, start in starts.items()
        }
        self._batch_span = max(1, options.max_batch_rows // len(starts)) * MINUTE
        # Summaries of the buffers, so that neither one close nor an idle poll visits them all.
        self._awaited_minutes = self._count_awaited()
        self._oldest_ready = self._find_oldest_ready()

    def due(self, now: int) -> int:
        """The last minute whose deadline has passed."""
        return minute_of(now - self._options.close_deadline) - MINUTE

    def position(self) -> int:
        """The minute through which all that can be had has been released."""
        awaited = [buffer for buffer in self._buffers.values() if not buffer.suspended]
        answering = [buffer for buffer in awaited if not buffer.failing]
        checked = min(buffer.checked for buffer in answering or awaited or self._buffers.values())
        oldest = self._oldest_ready
        return checked if oldest is None else min(checked, oldest - MINUTE)

    def absent(self) -> list[str]:
        """The symbols that a completed minute still lacks."""
        through = max(self._watermark, self.position())
        return [symbol for symbol, buffer in self._buffers.items() if buffer.next <= through]

    def suspend(self, symbols: Collection[str]) -> None:
        """Stop waiting for exactly these symbols, each until its next bar."""
        for symbol, buffer in self._buffers.items():
            buffer.suspended = symbol in symbols
        self._awaited_minutes = self._count_awaited()

    def receive(self, symbol: str, bar: Bar) -> None:
        """Take a closed bar from the stream."""
        buffer = self._buffers.get(symbol)
        if buffer is None:
            return
        if not buffer.suspended:
            self._awaited_minutes[buffer.next] -= 1
            if not self._awaited_minutes[buffer.next]:
                self._awaited_minutes.pop(buffer.next)
        buffer.add_streamed(bar)
        self._awaited_minutes[buffer.next] += 1
        ready = buffer.oldest_ready
        if ready is not None and (self._oldest_ready is None or ready < self._oldest_ready):
            self._oldest_ready = ready

    def wanted(self, now: int, moment: float) -> Window | None:
        """What to ask REST for. Nothing until the last window has gone out, to bound memory."""
        due = self.due(now)
        if self._accounted_through() >= due:
            return None
        behind = {
            symbol: buffer
            for symbol, buffer in self._buffers.items()
            if buffer.next <= due
            and not buffer.suspended
            and (moment >= buffer.retry_at or (buffer.checked < due and not buffer.failing))
        }
        if not behind or any(len(buffer.fetched) for buffer in self._buffers.values()):
            return None
        page_rows = self._options.page_rows
        through = min(
            min(buffer.checked for buffer in behind.values()) + (page_rows - 1) * MINUTE,
            minute_of(now) - MINUTE,
        )
        starts = {
            symbol: buffer.next for symbol, buffer in behind.items() if buffer.next <= through
        }
        return Window(starts, through, now, page_rows)

    def fill(
        self, window: Window, pages: Mapping[str, NDArray[np.void]], moment: float
    ) -> list[Hole]:
        """Take REST's answers for a window. A symbol with no page is one whose request failed."""
        overdue = min(window.through, self.due(window.now))
        holes: list[Hole] = []
        for symbol, start in window.starts.items():
            buffer, rows = self._buffers.get(symbol), pages.get(symbol)
            if buffer is None or buffer.next < start:  # Removed meanwhile, and perhaps added again.
                continue
            if rows is None:
                buffer.note_attempt(asked_through=None, moment=moment)
                continue
            found = buffer.add_page(rows, closed=self._count_closed(rows, window))
            holes += (Hole(symbol, *span) for span in found)
            cut_short = len(rows) == window.limit(symbol)
            buffer.note_attempt(
                asked_through=buffer.next - MINUTE if cut_short else overdue, moment=moment
            )
        self._awaited_minutes = self._count_awaited()
        self._oldest_ready = self._find_oldest_ready()
        self._time_out(overdue)
        return holes

    def release(self, now: int, moment: float) -> CandleBatch | None:
        """The next batch to append, if one is due. Call again until there is none."""
        complete = self._next_watermark(now, moment)
        oldest = self._oldest_ready
        if oldest is None:
            self._ready_since = None
            return self._batch(complete, complete) if complete > self._watermark else None
        if self._ready_since is None:
            self._ready_since = moment
        last = minute_of(oldest) + self._batch_span - MINUTE
        if complete > self._watermark or minute_of(oldest) <= complete:
            batch = self._batch(min(last, complete), complete)
        elif moment - self._ready_since >= self._options.coalesce:
            batch = self._batch(last, complete)
        else:
            return None
        if self._oldest_ready is None or batch.watermark is not None:
            self._ready_since = None
        return batch

    def _next_watermark(self, now: int, moment: float) -> int:
        complete = max(self._accounted_through(), self._timed_out, self._watermark)
        if complete >= self.due(now):
            self._overdue_since = None
        elif self._overdue_since is None or complete > self._watermark:
            self._overdue_since = moment
        elif moment - self._overdue_since >= self._options.rest_patience:
            self._time_out(self.due(now))
        return max(complete, self._timed_out)

    def _time_out(self, through: int) -> None:
        # A minute that no symbol has reached stays open, so an outage leaves whole baskets.
        newest = minute_of(max(buffer.newest for buffer in self._buffers.values()))
        self._timed_out = max(self._timed_out, min(through, newest))

    def _count_closed(self, rows: NDArray[np.void], window: Window) -> int:
        """REST can lag and does not flag its open row: trust old rows, or those with a next."""
        times = rows["time"]
        count = int(np.searchsorted(times, window.through + MINUTE))
        if 0 < count == len(rows) and times[-1] + MINUTE + self._options.max_rest_lag > window.now:
            return count - 1
        return count

    def _batch(self, last: int, complete: int) -> CandleBatch:
        """The ready bars through the minute `last`."""
        symbols: list[str] = []
        arrays, array_owners = [], []
        bars: list[Bar] = []
        bar_owners: list[int] = []
        for symbol, buffer in self._buffers.items():
            fetched, streamed = buffer.take(last + MINUTE)
            if len(fetched):
                arrays.append(fetched)
                array_owners.append(np.full(len(fetched), len(symbols), np.int64))
            bars += streamed
            bar_owners += [len(symbols)] * len(streamed)
            if len(fetched) or streamed:
                symbols.append(symbol)
        self._oldest_ready = self._find_oldest_ready()
        through = min(last, complete)
        has_advanced = through > self._watermark
        self._watermark = max(self._watermark, through)
        return CandleBatch(
            symbols=symbols,
            owners=np.concatenate([*array_owners, np.array(bar_owners, np.int64)]),
            rows=np.concatenate([*arrays, np.array(bars, CANDLE)]),
            watermark=through if has_advanced else None,
            source=self._source,
        )

    def _accounted_through(self) -> int:
        """The last minute that every awaited symbol has accounted for."""
        return min(self._awaited_minutes, default=self._watermark + MINUTE) - MINUTE

    def _count_awaited(self) -> Counter[int]:
        return Counter(buffer.next for buffer in self._buffers.values() if not buffer.suspended)

    def _find_oldest_ready(self) -> int | None:
        times = (buffer.oldest_ready for buffer in self._buffers.values())
        return min((time for time in times if time is not None), default=None)
