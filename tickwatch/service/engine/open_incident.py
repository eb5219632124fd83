"""An incident while it is open: what it has gathered, and what was last said of it."""

from typing import Self

import msgspec

from tickwatch.service.engine import narration
from tickwatch.service.engine.findings import Finding, short_id
from tickwatch.service.engine.legs import Leg, Path
from tickwatch.service.engine.news import Lead, News, gravest
from tickwatch.service.engine.prices import Market, Prices
from tickwatch.service.schema.coins import home_of, scale_of
from tickwatch.service.schema.events import (
    MOVE_KINDS,
    RANKS,
    WARNING,
    Alert,
    Change,
    Incident,
    Leader,
)
from tickwatch.service.schema.series import PRICE, VOLUME, series_id, split_series, subject_of
from tickwatch.service.schema.ticks import MINUTE, Positioning
from tickwatch.service.schema.times import iso

_LEADERS = 3
# Severity ends at critical. Past it, an alert this many times rarer than the last told is news.
_FAR_WORSE = 1000
# A volume is mentioned for this many bars.
_VOLUME_BARS = 15
_ECHO_BARS = 15


class OpenIncident(msgspec.Struct, kw_only=True):
    """What an incident has gathered and told. It is stored, so new fields need defaults.

    Attributes:
        subject: None for the market.
        worst: The most severe alert, and of those the rarest.
        own_size: How far the coin had moved when the market last had no part in it.
        paths: By coin, whichever venues its alerts came from. A coin's name is its `home_of`.
        named: The latest alert that is no plain move, such as a pump or a depeg. It is told in
            its own words, and `is_named_new` until then.
        holds: The kinds of alert that keep it open until they are released.
        holders: The series whose alerts hold it.
        positions: The most telling that has been heard of its coins' perpetuals.
        closing: The title and the message that released the last of them.
        market: The median coin at its latest alert.
        volume: The bar of its latest alert on volume, and that in times the expected.
        is_unread: It has had an alert since `news` last looked.
        told: The worst alert at the last message.
        said: What those messages told of its legs.
        moves: Each coin's origin and change, as the first release stored them.
    """

    id: str
    subject: str | None
    opened: int
    updated: int
    open_until: int
    interval: int = MINUTE
    worst: Alert
    probability: float = 1.0
    worst_own_move: Alert | None = None
    broke_away: bool = False
    own_size: float = 0.0
    alert_count: int = 0
    series: set[str] = set()
    detectors: set[str] = set()
    kinds: set[str] = set()
    paths: dict[str, Path] = {}
    named: Alert | None = None
    is_named_new: bool = False
    holds: set[str] = set()
    holders: set[str] = set()
    positions: Positioning | None = None
    closing: narration.Story | None = None
    market: Market | None = None
    volume: tuple[int, float] = (0, 0.0)
    absorbed: list[str] = []
    backfilled: bool = True
    is_unread: bool = True
    told: Alert | None = None
    told_backfilled: bool = True
    said: News = msgspec.field(default_factory=News)
    moves: dict[str, tuple[float, float]] = {}

    def __post_init__(self) -> None:
        self.kinds.add(self.worst.kind)
        self.probability = min(self.probability, self.worst.probability)
        for subject, (origin, change) in self.moves.items():
            if change and (extreme := origin * (1 + change)) > 0:
                self._take_stored_move(subject, origin, extreme)
        self.moves = {}

    @classmethod
    def begin(
        cls, subject: str | None, time: int, interval: int, first: Alert, basket: int = 0
    ) -> Self:
        name = short_id(6, subject, time, first.id if subject else basket or "")
        return cls(
            id=name,
            subject=subject,
            opened=time,
            updated=time,
            open_until=time,
            interval=interval,
            worst=first,
        )

    @property
    def rank(self) -> int:
        return RANKS[self.worst.severity]

    @property
    def _has_story(self) -> bool:
        """A coin's `info` incident, which most are, is told in its worst alert's words."""
        return bool(self.paths) and (self.subject is None or self.rank >= WARNING)

    def take(self, finding: Finding, leg: Leg | None, prices: Prices) -> None:
        """Add an alert, and the leg that it makes if it has a move."""
        alert = finding.alert
        self.count(alert)
        self._raise_to(alert, finding.time)
        self.updated, self.is_unread = max(self.updated, finding.time), True
        self.backfilled &= alert.backfilled
        self.probability = min(self.probability, alert.probability)
        if alert.detector == "afca" and self.subject:
            self.note_own_move(alert)
        # That a peg has broken on one venue alone is news even while the depeg holds.
        is_heard = finding.holds or not self.holds or alert.kind == "venue_gap"
        if alert.kind not in MOVE_KINDS and is_heard and not self._is_echo(finding):
            self.named, self.is_named_new, self.closing = alert, True, None
        if finding.holds:
            self.holds.add(alert.kind)
            self.holders.add(alert.series)
        if split_series(alert.series)[1] == VOLUME and self.subject and alert.expected.median > 0:
            self.volume = finding.time, min(alert.value / alert.expected.median, 1e9)
        if leg:
            listing = subject_of(alert.series)
            path = self._path_before(home_of(listing), finding.time, prices)
            path.price = alert.value * scale_of(listing)
            path.take(leg)

    def count(self, alert: Alert) -> None:
        """Make an alert part of the incident, and change nothing of what is told."""
        alert.incident = self.id
        self.alert_count += 1
        self.series.add(alert.series)
        self.detectors.add(alert.detector)
        self.kinds.add(alert.kind)

    def take_positions(self, new: Positioning) -> bool:
        """Keep the extremes of the coin with the most liquidated. Gives whether they changed."""
        old = self.positions
        if old and old.owner == new.owner:
            changes = (each.open_interest for each in (old, new) if each.open_interest is not None)
            rates = (each.funding for each in (old, new) if each.funding is not None)
            self.positions = Positioning(
                old.owner,
                old.time,
                open_interest=max(changes, key=abs, default=None),
                liquidated=max(old.liquidated, new.liquidated),
                funding=max(rates, key=abs, default=None),
            )
        elif narration.positions(new) and (old is None or new.liquidated > old.liquidated):
            self.positions = new
        return self.positions != old

    def release(self, finding: Finding) -> None:
        self.holders.discard(finding.alert.series)
        if self.holders:  # It goes on at another venue.
            return
        self.holds.discard(finding.alert.kind)
        self.closing = narration.Story(finding.alert.title, finding.alert.message, None)
        self.updated = max(self.updated, finding.time)
        self.open_until = max(self.open_until, finding.time)

    def note_own_move(self, alert: Alert) -> None:
        self.worst_own_move = _worse(self.worst_own_move or alert, alert)

    def legs(self) -> list[Leg]:
        return [leg for path in self.paths.values() for leg in path.all_legs()]

    def absorb(self, other: "OpenIncident", time: int, prices: Prices) -> None:
        self.absorbed.append(other.id)
        self.is_unread = True
        self.alert_count += other.alert_count
        self.opened, self.updated = min(self.opened, other.opened), max(self.updated, other.updated)
        self.open_until = max(self.open_until, other.open_until)
        self.series |= other.series
        self.detectors |= other.detectors
        self.kinds |= other.kinds
        self.backfilled &= other.backfilled
        self._raise_to(other.worst, time)
        self.probability = min(self.probability, other.probability)
        for subject, theirs in other.paths.items():
            ours = self._path_before(subject, time + 1, prices)
            ours.price = theirs.price
            if theirs.earlier:
                ours.retire(theirs.earlier)
            for leg in theirs.legs.values():
                ours.take(leg)

    def follow(self, prices: Prices, through: int) -> None:
        """Take in the bars between alerts, so that a leg ends at its true extreme."""
        if self.rank >= WARNING:
            for subject in self.paths:
                self._follow(subject, prices, through)

    def stop_following(self, subject: str, time: int, prices: Prices) -> None:
        """What a coin does from `time` on is its own, and no part of the market's move."""
        if subject in self.paths:
            path = self._path_before(subject, time, prices)
            path.has_left = True
            for leg in path.legs.values():
                leg.is_over = True

    def news(self, prices: Prices) -> Incident | None:
        """The message that is due now, if any. It is then recorded as sent."""
        told, time, self.is_unread = self.told, self.updated, False
        due = None
        if self.rank >= WARNING and not self.holds:
            for subject, path in self.paths.items():
                if path.alerted == time:
                    self._follow(subject, prices, time)
                    path.take_stock(time)
            due = self.said.due(self.paths, time, self.interval)
        change: Change = "escalated"
        if told is None or (self.told_backfilled and not self.backfilled):
            change = "opened"
        elif self.rank > RANKS[told.severity]:
            due = None  # The news is what raised it.
        elif not (due or self._has_other_news(told)):
            return None
        self.follow(prices, time)
        cause = (due or gravest(self.paths, time)) if self._has_story else None
        if cause:
            cause = self.said.leader(self.paths, cause, self.interval)
            if self.rank >= WARNING:
                self.said.record(self.paths, cause.role, time, self.interval)
        message = self._describe(cause, by_name=self.is_named_new)
        self.told, self.told_backfilled, self.is_named_new = self.worst, self.backfilled, False
        message.change = change
        return message

    def describe(self, *, ended: bool = False) -> Incident:
        """The incident as it stands, led by its worst move."""
        lead = None
        if self._has_story:
            worst = (Lead(subject, "", path.worst) for subject, path in sorted(self.paths.items()))
            lead = max(worst, key=lambda lead: lead.leg.gravity)
        return self._describe(lead, by_name=self.named is not None, ended=ended)

    def _describe(self, lead: Lead | None, *, by_name: bool, ended: bool = False) -> Incident:
        alert = self.named if self.named and (by_name or self.holds) else self.worst
        kind, direction, move = alert.kind, alert.direction, alert.move
        story = narration.Story("" if ended else alert.title, alert.message, move)
        if ended and self.closing:
            story = self.closing._replace(move=move)
        elif lead and (self._is_led_by_price(alert) or (ended and move)):
            direction = lead.leg.direction
            kind = lead.leg.kind if alert.kind in MOVE_KINDS else kind
            if ended:
                story = narration.ended(self.paths, lead)
            else:
                is_recent = self.updated - self.volume[0] <= _VOLUME_BARS * self.interval
                volume, now = self.volume[1] * is_recent, self.updated + self.interval
                story = narration.ongoing(self.paths, lead, now, self.market, volume)
        elif not self.subject and (coins := len({home_of(subject_of(s)) for s in self.series})) > 1:
            story = narration.Story(
                "", f"Unusual activity on {coins:,} coins. {story.message}", move
            )
        return Incident(
            id=self.id,
            status="open",
            scope="single" if self.subject else "market",
            subject=self.subject,
            severity=self.worst.severity,
            direction=direction,
            probability=self.probability,
            opened=iso(self.opened),
            updated=iso(self.updated),
            series=sorted(self.series),
            detectors=sorted(self.detectors),
            alert_count=self.alert_count,
            own_move=self.worst_own_move is not None,
            leaders=self._leaders(direction),
            absorbed=list(self.absorbed),
            backfilled=self.backfilled,
            title=story.title,
            message=f"{story.message} {narration.positions(self.positions)}".rstrip(),
            kind=kind,
            kinds=sorted(self.kinds),
            move=story.move,
        )

    def _is_echo(self, finding: Finding) -> bool:
        """Whether it says of another listing what has just been said of one."""
        named, alert = self.named, finding.alert
        return bool(
            named
            and named.series != alert.series
            and (named.kind, named.direction) == (alert.kind, alert.direction)
            and RANKS[alert.severity] <= RANKS[named.severity]
            and named.time >= iso(max(finding.time - _ECHO_BARS * self.interval, 0))
        )

    def _symbol_of(self, coin: str) -> str:
        """The coin's symbol on a venue where it has alerted, by preference the default."""
        listings = (s for s in map(subject_of, sorted(self.series)) if home_of(s) == coin)
        is_at_home = series_id(coin, PRICE) in self.series
        return (coin if is_at_home else next(listings, coin)).partition(":")[2]

    def _is_led_by_price(self, alert: Alert) -> bool:
        """Unless `alert` has words of its own, or is a volume's that outranks every move."""
        return alert.kind in MOVE_KINDS and any(p.rank >= self.rank for p in self.paths.values())

    def _has_other_news(self, told: Alert) -> bool:
        if self.named and self.is_named_new:
            return True
        is_far_worse = self.worst.probability * _FAR_WORSE < told.probability
        return told.severity == "critical" and is_far_worse and not (self.worst.move or self.holds)

    def _leaders(self, direction: str) -> list[Leader]:
        """The largest moves in one direction."""
        legs = (
            (subject, path.largest(direction))
            for subject, path in self.paths.items()
            if not path.has_left
        )
        ranked = sorted((-leg.size, subject, leg.change) for subject, leg in legs if leg)
        return [Leader(self._symbol_of(s), change) for _, s, change in ranked[:_LEADERS]]

    def _raise_to(self, alert: Alert, time: int) -> None:
        """Take an alert as the worst if it is. Bars are followed from the first warning on."""
        if self.rank < WARNING <= RANKS[alert.severity]:
            for path in self.paths.values():
                path.followed = time - 1
        self.worst = _worse(self.worst, alert)

    def _path_before(self, subject: str, time: int, prices: Prices) -> Path:
        """A coin's path, new or followed up to the bar before `time`."""
        if subject in self.paths:
            self._follow(subject, prices, time - 1)
        path = self.paths.setdefault(subject, Path(price=0.0, followed=time - 1))
        path.followed = max(path.followed, time - 1)
        return path

    def _follow(self, subject: str, prices: Prices, through: int) -> None:
        path = self.paths[subject]
        if self.rank >= WARNING and (bars := prices.between(subject, path.followed, through)):
            path.follow(bars, self.interval)

    def _take_stored_move(self, subject: str, origin: float, extreme: float) -> None:
        leg = Leg(
            since=self.opened,
            origin=origin,
            until=self.updated + self.interval,
            extreme=extreme,
            rank=self.rank,
            kind=self.worst.kind,
            alerted=self.updated,
            active=self.updated,
        )
        leg.active_size = leg.size
        self.paths[subject] = Path(price=extreme, followed=self.updated, legs={leg.direction: leg})
        if self.told:
            self.said.record(self.paths, leg.direction, self.updated, self.interval)


def _worse(first: Alert, second: Alert) -> Alert:
    return min(first, second, key=lambda a: (-RANKS[a.severity], a.probability, a.time, a.id))
