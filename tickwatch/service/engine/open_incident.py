"""An incident while it is open: what it has gathered, and what was last said of it."""

from typing import Self

import msgspec

from tickwatch.service.engine import wording
from tickwatch.service.engine.findings import Finding, short_id
from tickwatch.service.schema.events import (
    RANKS,
    Alert,
    Change,
    DetectorName,
    Direction,
    Incident,
    Leader,
)
from tickwatch.service.schema.series import subject_of
from tickwatch.service.schema.times import iso

_LEADERS = 3
# Severity ends at critical. Past it, an alert this many times rarer than the last told is news.
_FAR_WORSE = 1000


class Move(msgspec.Struct, frozen=True, array_like=True):
    origin: float
    change: float


class OpenIncident(msgspec.Struct, kw_only=True):
    id: str
    subject: str | None  # None for the market.
    opened: int
    updated: int
    open_until: int
    worst: Alert
    worst_own_move: Alert | None = None
    broke_away: bool = False
    alert_count: int = 0
    series: set[str] = set()
    detectors: set[DetectorName] = set()
    moves: dict[str, Move] = {}
    absorbed: list[str] = []
    backfilled: bool = True
    told: Alert | None = None  # The worst alert at the last message.
    told_backfilled: bool = True

    @classmethod
    def begin(cls, subject: str | None, time: int, first: Alert, basket: int = 0) -> Self:
        name = short_id(6, subject, time, first.id if subject else basket or "")
        return cls(
            id=name, subject=subject, opened=time, updated=time, open_until=time, worst=first
        )

    def take(self, finding: Finding) -> None:
        alert = finding.alert
        alert.incident = self.id
        self.alert_count += 1
        self.updated = max(self.updated, finding.time)
        self.series.add(alert.series)
        self.detectors.add(alert.detector)
        self.backfilled &= alert.backfilled
        self.worst = _worse(self.worst, alert)
        if alert.detector == "afca" and self.subject:
            self.note_own_move(finding)
        if finding.origin:
            self._note_price(subject_of(alert.series), finding.origin, alert.value)

    def note_own_move(self, finding: Finding) -> None:
        self.broke_away |= finding.breaks_away
        self.worst_own_move = _worse(self.worst_own_move or finding.alert, finding.alert)

    def absorb(self, other: "OpenIncident") -> None:
        self.absorbed.append(other.id)
        self.alert_count += other.alert_count
        self.opened = min(self.opened, other.opened)
        self.series |= other.series
        self.detectors |= other.detectors
        self.backfilled &= other.backfilled
        self.worst = _worse(self.worst, other.worst)
        self.moves = other.moves | self.moves

    def news(self) -> Change | None:
        """The change that is worth a message now, if any. It is then recorded as sent."""
        told, worst = self.told, self.worst
        if told is None or (self.told_backfilled and not self.backfilled):
            change: Change = "opened"
        elif RANKS[worst.severity] > RANKS[told.severity] or (
            told.severity == "critical" and worst.probability * _FAR_WORSE < told.probability
        ):
            change = "escalated"
        else:
            return None
        self.told, self.told_backfilled = worst, self.backfilled
        return change

    def describe(self) -> Incident:
        leaders = self._leaders()
        direction: Direction = self.worst.direction
        if leaders and not self.subject:
            direction = "up" if leaders[0].move > 0 else "down"
        return Incident(
            id=self.id,
            status="open",
            scope="single" if self.subject else "market",
            subject=self.subject,
            severity=self.worst.severity,
            direction=direction,
            probability=self.worst.probability,
            opened=iso(self.opened),
            updated=iso(self.updated),
            series=sorted(self.series),
            detectors=sorted(self.detectors),
            alert_count=self.alert_count,
            own_move=self.worst_own_move is not None,
            leaders=leaders,
            absorbed=list(self.absorbed),
            backfilled=self.backfilled,
            message=self._message(leaders),
            kind=self.worst.kind,
        )

    def _note_price(self, subject: str, origin: float, price: float) -> None:
        known = self.moves.get(subject) or Move(origin, 0.0)
        change = price / known.origin - 1
        if abs(change) >= abs(known.change):
            self.moves[subject] = Move(known.origin, change)

    def _leaders(self) -> list[Leader]:
        """The largest moves in the direction that the coins took on the whole."""
        ranked = sorted((move.change, subject) for subject, move in self.moves.items())
        sign = 1 if sum(change for change, _ in ranked) > 0 else -1
        return [
            Leader(subject.partition(":")[2], change)
            for change, subject in ranked[::-sign][:_LEADERS]
            if change * sign > 0
        ]

    def _message(self, leaders: list[Leader]) -> str:
        if self.subject:
            own = self.worst_own_move
            if own is None or own.id == self.worst.id:
                return self.worst.message
            return f"{self.worst.message} Its own move: {own.message}"
        coins = len(set(map(subject_of, self.series)))
        count = f"{coins} coins" if coins > 1 else "1 coin"
        if not leaders:
            return (
                f"Unusual activity across the market, with alerts on {count}. {self.worst.message}"
            )
        named = ", ".join(
            f"{leader.symbol} {'+' if leader.move > 0 else '-'}{wording.percent(leader.move)}"
            for leader in leaders
        )
        verb = "rose" if leaders[0].move > 0 else "fell"
        return f"The market {verb}, with alerts on {count}. Led by {named}."


def _worse(first: Alert, second: Alert) -> Alert:
    return min(first, second, key=lambda alert: (alert.probability, alert.time, alert.id))
