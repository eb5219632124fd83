"""A target's message budget, and the digest of what goes beyond it.

There is no I/O and no clock here: the service passes Redis's time, and replay the bars'.
"""

import hashlib

import msgspec

from tickwatch.service.notify.notice import Notice
from tickwatch.service.schema.target import Target
from tickwatch.service.schema.ticks import DAY, HOUR
from tickwatch.service.schema.times import iso

_LARGEST_DIGEST = 100  # Messages. One that is full goes early.
_MOST_LINES = 15
_MOST_INCIDENTS = 1000


class _State(msgspec.Struct):
    refilled_at: int = 0  # When the whole burst is available again.
    held: list[Notice] = []
    held_since: int = 0
    # Whether each open incident has had a message of its own. Its all-clear goes the same way.
    announced: dict[str, bool] = {}


class Budget:
    """A token bucket that holds half a day's budget and refills evenly.

    Criticals, rules' alerts and notices about the service always pass, and so does the all-clear of
    an incident that has had a message of its own. Anything else passes while there is a token, and
    is otherwise held for a digest.

    Times are Unix milliseconds. `saved` is what `save` gave.
    """

    def __init__(self, target: Target, saved: bytes | None = None) -> None:
        self._per_day, self._delay = target.messages_a_day, round(target.digest_hours * HOUR)
        self._state = msgspec.json.decode(saved, type=_State) if saved else _State()

    def save(self) -> bytes:
        return msgspec.json.encode(self._state)

    @property
    def digest_due(self) -> int | None:
        """When the next digest is to be sent; None while nothing is held."""
        state = self._state
        if not state.held:
            return None
        return state.held_since + (self._delay if len(state.held) < _LARGEST_DIGEST else 0)

    def admit(self, notice: Notice, now: int) -> bool:
        """True if the message is to be sent now. Otherwise it has joined the digest."""
        if not notice.type.startswith(("incident.", "alert.")) or notice.data.get("rule"):
            return True
        state, subject = self._state, _subject(notice)
        if notice.tone == "over":
            passes = state.announced.pop(subject, True)
        else:
            is_critical = notice.tone == "critical"
            passes = self._spend(now, even_part=is_critical) or is_critical
            if notice.type.startswith("incident."):
                state.announced[subject] = state.announced.pop(subject, False) or passes
                if len(state.announced) > _MOST_INCIDENTS:
                    del state.announced[next(iter(state.announced))]
        if passes:
            # What was held about it is out of date.
            state.held = [held for held in state.held if _subject(held) != subject]
        elif all(held.id != notice.id for held in state.held):
            state.held_since = state.held_since if state.held else now
            state.held.append(notice)
        return passes

    def take_digest(self, now: int) -> Notice | None:
        """The digest, if it is due by `now`. Its messages are then held no longer."""
        if (due := self.digest_due) is None or now < due:
            return None
        held, self._state.held = self._state.held, []
        return _digest(held, due)

    def _spend(self, now: int, *, even_part: bool) -> bool:
        """Take a token, if there is one. With `even_part`, take what there is of one."""
        if self._per_day is None:
            return True
        if self._per_day == 0:
            return False
        cost = DAY // self._per_day
        capacity = max(DAY // 2, cost)
        # At most empty, even after the budget was changed or the clock was set back.
        start = self._state.refilled_at = min(max(self._state.refilled_at, now), now + capacity)
        if start + cost > now + capacity:
            if even_part:
                self._state.refilled_at = now + capacity
            return False
        self._state.refilled_at += cost
        return True


def _subject(notice: Notice) -> str:
    return str(notice.data["id"])


def _digest(held: list[Notice], time: int) -> Notice:
    """A line for each incident or alert. A webhook gets every message, as it would have been."""
    lines: dict[str, str] = {}
    for notice in held:
        subject = _subject(notice)
        if notice.tone == "over" and subject in lines:
            lines[subject] += " (over)"
        else:
            lines[subject] = f"{notice.time[11:16]} {notice.title}"
    shown = list(lines.values())[:_MOST_LINES]
    more = [f"And {len(lines) - len(shown)} more."] if len(lines) > len(shown) else []
    noun = "alert" if held[0].type.startswith("alert.") else "incident"
    title = f"Digest of {len(lines)} {noun}{'s' * (len(lines) > 1)}"
    text = "\n".join([*shown, *more, "Times are UTC."])
    name = hashlib.blake2b(" ".join(notice.id for notice in held).encode(), digest_size=8)
    return Notice(
        id=f"digest_{name.hexdigest()}",
        type="digest",
        time=iso(time),
        tone="warning" if any(notice.tone == "warning" for notice in held) else "info",
        title=title,
        text=text,
        data={
            "message": f"{title}\n{text}",
            "messages": [{"type": n.type, "timestamp": n.time, "data": n.data} for n in held],
        },
    )
