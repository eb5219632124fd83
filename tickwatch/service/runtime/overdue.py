"""Deciding that a pushed series has stopped.

That takes the host's clock, which the engine never reads, so the decision goes into the log.
"""

from dataclasses import dataclass

from tickwatch.service.engine.engine import Engine
from tickwatch.service.schema.sources import CUSTOM
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.store.entries import Silent

_LEAST_PATIENCE = MINUTE // 2
# A scorer that has just started does not know how often each sender calls.
_GRACE = 10 * MINUTE
# Points that were this overdue when they came are an upload of the past, not a live series.
_TOO_OLD = DAY
_FADING = 0.95  # Of a sender's longest recent pause, with each call.


@dataclass(slots=True)
class _Sender:
    last_time: int
    arrived: int | None = None
    pause: float = 0.0
    deadline: float | None = None


class OverdueWatch:
    """Follows when each pushed series' points arrive. Times are the host's, in ms."""

    def __init__(self, engine: Engine, now: int) -> None:
        self._engine = engine
        self._senders: dict[str, _Sender] = {}
        self._follow(now, restarted=True)

    def overdue(self, now: int) -> list[Silent]:
        """The series that are due an alert."""
        self._follow(now, restarted=False)
        return [
            Silent([series], sender.last_time, now)
            for series, sender in self._senders.items()
            if sender.deadline is not None and sender.deadline < now
        ]

    def settle(self, entry: Silent) -> None:
        """Note that this entry is in the log."""
        self._senders[entry.owners[0]].deadline = None

    def _follow(self, now: int, *, restarted: bool) -> None:
        owners = [owner for owner in self._engine.owners if owner.startswith(f"{CUSTOM}:")]
        summaries, known = self._engine.summaries(owners), self._senders
        self._senders = {owner: known[owner] for owner in owners if owner in known}
        for k, last_time in enumerate(summaries["clock"]["last_time"].tolist()):
            before = known.get(owners[k])
            if before and before.last_time == last_time:
                continue
            sender = self._senders[owners[k]] = _Sender(last_time, None if restarted else now)
            if before and before.arrived is not None:
                # A pause counts as far as the call after it brought points for it.
                pause = min(now - before.arrived, last_time - before.last_time)
                sender.pause = max(_FADING * before.pause, pause)
            due = self._engine.overdue_at(owners[k])
            if due is not None and due > now - _TOO_OLD and not summaries["pushed"]["silent"][k]:
                least = _GRACE if restarted else _LEAST_PATIENCE
                # Counted from the arrival, so that a sender that lags or batches is not silent.
                wait = due - (now if restarted else last_time)
                sender.deadline = now + max(wait, 2 * sender.pause, least)
