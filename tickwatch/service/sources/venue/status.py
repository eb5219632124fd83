"""Turns the feed's position and problems into the status that users see. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import duration
from tickwatch.service.sources.sink import FeedStatus

OFFLINE_HINT = "To try tickwatch without an exchange, run `tickwatch demo`."


def some_of(items: Sequence[str], *, separator: str = ", ") -> str:
    """The first five items, and a count of the rest."""
    shown = separator.join(items[:5])
    return shown if len(items) <= 5 else f"{shown} and {len(items) - 5:,} more"


def unreachable(title: str, problem: str) -> str:
    return f"Cannot get data from {title}: {problem}. Retrying. {OFFLINE_HINT}"


@dataclass(frozen=True, kw_only=True, slots=True)
class Health:
    clock: int
    position: int  # The minute through which bars are stored.
    due: int  # The minute through which they should be.
    connected: bool
    reconnects: int
    stream_problem: str | None
    rest_problem: str | None
    absent: Sequence[str]
    complaints: Sequence[str]


class StatusTracker:
    """Remembers where a catch-up began, to report its progress."""

    def __init__(self, name: str, title: str, *, position: int, warming: bool) -> None:
        self._name, self._title = name, title
        self._behind_from: int | None = position
        self._warming = warming

    def assess(self, health: Health) -> FeedStatus:
        progress = self._progress(health)
        state: Literal["connecting", "warming", "catching_up", "live", "down"]
        if health.rest_problem and not health.connected:
            state, notes = "down", [unreachable(self._title, health.rest_problem)]
        elif progress is not None:
            state = "warming" if self._warming else "catching_up"
            notes = [f"{duration(health.due - health.position)} to fetch.", *_troubles(health)]
        else:
            state, notes = "live" if health.connected else "connecting", _troubles(health)
        if health.complaints:
            notes.append(f"Skipped: {some_of(health.complaints, separator='; ')}.")
        return FeedStatus(
            name=self._name,
            state=state,
            detail=" ".join(notes),
            clock=health.clock,
            progress=progress,
            reconnects=health.reconnects,
        )

    def _progress(self, health: Health) -> float | None:
        if health.position >= health.due:
            self._behind_from, self._warming = None, False
        elif self._behind_from is None and health.position < health.due - MINUTE:
            self._behind_from = health.position  # One late minute is routine.
        if self._behind_from is None:
            return None
        self._behind_from = min(self._behind_from, health.position)
        return (health.position - self._behind_from) / (health.due - self._behind_from)


def _troubles(health: Health) -> list[str]:
    notes = []
    if health.stream_problem and not health.connected:
        notes.append(f"The stream is away ({health.stream_problem}); bars come late, by REST.")
    if health.rest_problem:
        notes.append(f"REST fails ({health.rest_problem}); a lost bar holds up its symbol.")
    if health.absent:
        notes.append(f"No recent bar of {some_of(health.absent)}.")
    return notes
