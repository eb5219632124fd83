"""A coin's price during an incident, as legs: falls from a peak, and rises from a trough."""

import math
from typing import Self

import msgspec

from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.prices import Bar
from tickwatch.service.schema.coins import scale_of
from tickwatch.service.schema.events import CRITICAL, RANKS, WARNING, Direction, Move
from tickwatch.service.schema.series import subject_of
from tickwatch.service.schema.times import iso

_SIZED_KINDS = ("large_move", "wick")
_ROUNDING = 1e-9
_AGAIN = " again"


class Leg(msgspec.Struct, kw_only=True):
    """A move in one direction, from `origin` at `since` to `extreme` in the bar that ends `until`.

    Attributes:
        rank: The highest severity of its alerts.
        kind, rarity, weight: Of the alert that says most about its size, and how that was chosen.
        alerted: The last bar in which it had an alert of that rank.
        active, active_size: The last bar with an alert in which it had grown, and its size then.
        last_change, last_span: The shortest move of its own alerts in that bar, or 0.
        day_start: The time and the price of the day's peak before it, or of its trough.
        is_over: The price has since closed back beyond the origin.
    """

    since: int
    origin: float
    until: int
    extreme: float
    rank: int
    kind: str
    rarity: str = ""
    weight: tuple[bool, int, float] = (False, 0, 0.0)
    alerted: int
    active: int
    active_size: float = 0.0
    last_change: float = 0.0
    last_span: int = 0
    day_start: tuple[int, float] | None = None
    is_over: bool = False

    @classmethod
    def of(cls, finding: Finding) -> Self | None:
        alert, move = finding.alert, finding.alert.move
        if move is None or abs(move.change) < _ROUNDING or not min(move.to, move.origin) > 0:
            return None
        rank, until = RANKS[alert.severity], finding.time + finding.interval
        scale, peak = scale_of(subject_of(alert.series)), finding.day_start
        return cls(
            since=finding.since,
            origin=move.origin * scale,
            until=until,
            extreme=move.to * scale,
            rank=rank,
            kind=alert.kind,
            rarity=finding.rarity,
            weight=(alert.kind in _SIZED_KINDS, rank, -alert.probability),
            alerted=finding.time,
            active=finding.time,
            active_size=abs(math.log(move.to) - math.log(move.origin)),
            last_change=move.change,
            last_span=until - finding.since,
            day_start=peak and (peak[0], peak[1] * scale),
        )

    @property
    def sign(self) -> int:
        return 1 if self.extreme > self.origin else -1

    @property
    def direction(self) -> Direction:
        return "up" if self.extreme > self.origin else "down"

    @property
    def size(self) -> float:
        """As a log, so that a fall and the rise that undoes it are alike."""
        return abs(math.log(self.extreme) - math.log(self.origin))

    @property
    def change(self) -> float:
        return Move.change_of(self.origin, self.extreme)

    @property
    def span(self) -> int:
        return self.until - self.since

    @property
    def gravity(self) -> tuple[bool, float]:
        return self.rank >= WARNING, self.size

    @property
    def last_size(self) -> float:
        return abs(math.log1p(self.last_change)) if self.last_change > -1 else math.inf

    @property
    def has_sharp_end(self) -> bool:
        """Whether a good part of it came in a small part of the time, and last."""
        # Both as a share and as a log: after a fall of 99%, another 20% is little.
        share = min(abs(self.last_change / self.change), self.last_size / self.size)
        return 0 < 3 * self.last_span <= self.span and share >= 1 / 5

    def as_move(self) -> Move:
        return Move(iso(self.since), self.origin, self.extreme, self.change)

    def held_size(self, price: float) -> float:
        """How much of it still stands at this price."""
        return self.sign * (math.log(price) - math.log(self.origin))

    def whole(self) -> "Leg":
        """From the day's peak or trough, if this leg is most of the way from there."""
        if self.day_start is None or self.rank < CRITICAL:
            return self
        longer = msgspec.structs.replace(self, since=self.day_start[0], origin=self.day_start[1])
        return longer if longer.sign == self.sign and 1 < longer.size / self.size <= 2 else self

    def is_continued_by(self, later: "Leg") -> bool:
        if self.rank < WARNING <= later.rank:
            return False  # What is told starts where the move that matters does.
        if later.since < self.until:
            return True
        is_further = self.sign * (later.extreme - self.extreme) >= 0
        has_bounced = self.held_size(later.origin) < 2 / 3 * self.size
        return not self.is_over and (is_further or not has_bounced)

    def extend(self, later: "Leg") -> None:
        if self.sign * (later.origin - self.origin) < 0 and later.rank >= min(self.rank, WARNING):
            self.since, self.origin = later.since, later.origin
        if self.sign * (later.extreme - self.extreme) > 0:
            self.until, self.extreme, self.is_over = later.until, later.extreme, False
        if later.weight >= self.weight:
            self.kind, self.rarity, self.weight = later.kind, later.rarity, later.weight
        if later.day_start:
            peaks = (self.day_start or later.day_start, later.day_start)
            self.day_start = min(peaks, key=lambda peak: self.sign * peak[1])
        if later.rank >= self.rank:
            self.alerted = max(self.alerted, later.alerted)
        has_grown = self.size > self.active_size or later.rank > self.rank
        is_same_bar = later.active == self.active and self.last_span > 0
        if later.last_span < self.last_span if is_same_bar else has_grown:
            self.last_change, self.last_span = later.last_change, later.last_span
        if has_grown:
            self.active, self.active_size = max(self.active, later.active), self.size
        self.rank = max(self.rank, later.rank)

    def follow(self, bars: list[Bar], interval: int) -> None:
        """Move the extreme to where these bars took it, up to the one that undid the leg."""
        sign = self.sign
        for time, high, low, close in bars:
            reached = high if sign > 0 else low
            if not 0 < reached < math.inf:
                reached = close
            if sign * (reached - self.extreme) > 0:
                self.until, self.extreme = time + interval, reached
            if sign * (close - self.origin) <= 0:
                self.is_over = True
                return


class Path(msgspec.Struct, kw_only=True):
    """One coin's legs.

    Attributes:
        price, followed: Its last known close, and the last bar that its legs have taken in.
        alerted: The bar of its latest alert.
        has_left: Since then, the coin has gone on in an incident of its own.
        legs: By role. `down` is its main fall, and `down again` the latest one that began after a
            bounce and has not gone as low. The same goes for `up`.
        earlier: The gravest leg that another has replaced.
    """

    price: float
    followed: int
    alerted: int = 0
    has_left: bool = False
    legs: dict[str, Leg] = {}
    earlier: Leg | None = None

    @property
    def rank(self) -> int:
        return max(leg.rank for leg in self.all_legs())

    @property
    def worst(self) -> Leg:
        return max(self.all_legs(), key=lambda leg: leg.gravity)

    def all_legs(self) -> list[Leg]:
        return [self.earlier, *self.legs.values()] if self.earlier else [*self.legs.values()]

    def largest(self, direction: str) -> Leg | None:
        alike = (leg for leg in self.all_legs() if leg.direction == direction)
        return max(alike, key=lambda leg: leg.gravity, default=None)

    def take(self, leg: Leg) -> None:
        self.alerted, self.has_left = max(self.alerted, leg.active), False
        role: str = leg.direction
        main = self.legs.get(role)
        if main and main.rank >= WARNING and not (main.is_over or main.is_continued_by(leg)):
            role += _AGAIN
        current = self.legs.get(role)
        if current and current.is_continued_by(leg):
            current.extend(leg)
            return
        if current:
            self.retire(current)
        self.legs[role] = leg

    def retire(self, leg: Leg) -> None:
        self.earlier = max(self.earlier or leg, leg, key=lambda each: each.gravity)

    def follow(self, bars: list[Bar], interval: int) -> None:
        self.followed, *_, self.price = bars[-1]
        for leg in self.legs.values():
            if not leg.is_over:
                leg.follow(bars, interval)

    def take_stock(self, time: int) -> None:
        """At a bar with an alert: a leg that has grown since the last one is active again."""
        for leg in self.legs.values():
            if leg.size > leg.active_size:
                leg.active, leg.active_size = time, leg.size
                leg.last_change, leg.last_span = 0.0, 0
        for role in ("down", "up"):
            main, again = self.legs.get(role), self.legs.get(role + _AGAIN)
            if main and again and again.extreme == main.extreme:
                main.rank = max(main.rank, self.legs.pop(role + _AGAIN).rank)
