"""The feed's account of itself. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import duration
from tickwatch.service.sources.sink import FeedStatus

NAME = "binance"
OFFLINE_HINT = "To try tickwatch without Binance, run `tickwatch demo`."


def some_of(items: Sequence[str], *, separator: str = ", ") -> str:
    shown = separator.join(items[:5])
    return shown if len(items) <= 5 else f"{shown} and {len(items) - 5:,} more"


def unreachable(problem: str) -> str:
    return f"Cannot get data from Binance: {problem}. Retrying. {OFFLINE_HINT}"


@dataclass(frozen=True, kw_only=True, slots=True)
class Vitals:
    clock: int
    position: int  # The minute through which bars are stored.
    due: int  # The minute through which they should be.
    connected: bool
    reconnects: int
    stream_problem: str | None
    rest_problem: str | None
    absent: Sequence[str]


class StatusTracker:
    """Remembers where a catch-up began, so that its progress can be told."""

    def __init__(self, *, position: int, warming: bool, complaints: Sequence[str]) -> None:
        self._behind_from: int | None = position
        self._warming = warming
        self._skipped = f"Skipped: {some_of(complaints, separator='; ')}." if complaints else ""

    def assess(self, vitals: Vitals) -> FeedStatus:
        progress = self._progress(vitals)
        state: Literal["connecting", "warming", "catching_up", "live", "down"]
        if vitals.rest_problem and not vitals.connected:
            state, notes = "down", [unreachable(vitals.rest_problem)]
        elif progress is not None:
            state = "warming" if self._warming else "catching_up"
            notes = [f"{duration(vitals.due - vitals.position)} to fetch.", *_troubles(vitals)]
        else:
            state, notes = "live" if vitals.connected else "connecting", _troubles(vitals)
        return FeedStatus(
            name=NAME,
            state=state,
            detail=" ".join([*notes, self._skipped]).strip(),
            clock=vitals.clock,
            progress=progress,
            reconnects=vitals.reconnects,
        )

    def _progress(self, vitals: Vitals) -> float | None:
        if vitals.position >= vitals.due:
            self._behind_from, self._warming = None, False
        elif self._behind_from is None and vitals.position < vitals.due - MINUTE:
            self._behind_from = vitals.position  # One late minute is routine.
        if self._behind_from is None:
            return None
        self._behind_from = min(self._behind_from, vitals.position)
        return (vitals.position - self._behind_from) / (vitals.due - self._behind_from)


def _troubles(vitals: Vitals) -> list[str]:
    notes = []
    if vitals.stream_problem and not vitals.connected:
        notes.append(f"The stream is away ({vitals.stream_problem}); bars come late, by REST.")
    if vitals.rest_problem:
        notes.append(f"REST fails ({vitals.rest_problem}); a lost bar holds up its symbol.")
    if vitals.absent:
        notes.append(f"No recent bar of {some_of(vitals.absent)}.")
    return notes
