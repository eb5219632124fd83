"""Grouping alerts into incidents.

An alert is given its incident at once, from what was known before its bar, so it never waits for
a slow symbol. Once the bar is complete, the market may absorb the coins' incidents, and only then
is any of them told.

A coin has one incident, whichever venues list it. The venue that delivers a bar first tells it, and
the alerts of the others join that story.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple, Self

import msgspec

from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.legs import Leg
from tickwatch.service.engine.listings import Standing
from tickwatch.service.engine.open_incident import OpenIncident
from tickwatch.service.engine.prices import FEWEST_FOR_MARKET, Prices
from tickwatch.service.schema.coins import home_of
from tickwatch.service.schema.events import CRITICAL, MOVE_KINDS, RANKS, WARNING, Event, Incident
from tickwatch.service.schema.series import subject_of
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, Positioning
from tickwatch.service.schema.times import iso

# Alerts this many bars apart, or fewer, count as simultaneous.
_TOGETHER = 5
# For this many bars after a coin's warning in the market's incident, a move of up to this many
# times that size belongs there too.
_AFTERMATH, _MORE_OF_THE_SAME = 60, 1.5
# By how far the market has gone the same way, a coin's move is its own, or is shared.
_ALONE, _SHARED = 1 / 10, 1 / 3
_LONGEST_WAIT = 6 * HOUR
# How many ended incidents are remembered for a venue that has yet to reach them.
_REMEMBERED = 64


def quiet_span(interval: int) -> int:
    """How long an incident stays open after its last sign of life."""
    return min(max(30 * MINUTE, 6 * interval), 150 * interval)


def _patience(incident: OpenIncident, finding: Finding, leg: Leg | None) -> int:
    """How long an incident stays open after this alert. A slow move pauses for longer."""
    quiet = quiet_span(finding.interval)
    if leg is None or leg.rank < WARNING or finding.after_gap:
        return quiet
    lasted = finding.time - min(leg.since, incident.opened)
    wait = min(lasted if leg.rank == CRITICAL else lasted // 2, _LONGEST_WAIT)
    return max(quiet, wait - wait % finding.interval)


def _quorum(coins: int) -> int:
    """More coins than would alert together by chance."""
    return max(FEWEST_FOR_MARKET, math.ceil(0.03 * coins + 0.7 * math.sqrt(coins)))


class _Span(NamedTuple):
    """When an incident was open. `coin` is None for the market."""

    id: str
    coin: str | None
    opened: int
    until: int

    @classmethod
    def of(cls, incident: OpenIncident) -> Self:
        coin = incident.subject and home_of(incident.subject)
        lead = _TOGETHER * incident.interval
        return cls(incident.id, coin, incident.opened - lead, incident.open_until)


class _State(msgspec.Struct):
    """`singles` and `last_alerts` are by coin, but see `Incidents._key_of`."""

    singles: dict[str, OpenIncident] = {}
    market: OpenIncident | None = None
    last_alerts: dict[str, int] = {}
    ended: list[_Span] = []


class Incidents:
    """The open incidents of one shard. What happens to them gathers in `drain`.

    `basket` is the shard's number, which tells its market's incidents from another's.
    `standing` is that of the venue whose findings come next, and None if there is only the default.
    """

    def __init__(self, saved: bytes | None = None, basket: int = 0) -> None:
        self._basket = basket
        self.standing: Standing | None = None
        self._state = msgspec.msgpack.decode(saved, type=_State) if saved else _State()
        self._events: list[Event] = []
        self._touched: dict[str, OpenIncident] = {}
        self._ended: list[Incident] = []
        self._prices = Prices.none()

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def drain(self) -> tuple[list[Event], list[Incident]]:
        """Alerts and incident messages in order, and each incident that changed as it now is."""
        changed = [*self._ended, *(incident.describe() for incident in self._touched.values())]
        events, self._events, self._touched, self._ended = self._events, [], {}, []
        return events, changed

    def see(self, prices: Prices) -> None:
        """Use these bars until `catch_up`."""
        self._prices = prices

    def catch_up(self, time: int) -> None:
        """Follow every open incident's prices to the end of the bars at hand, and let those go."""
        for incident in self._open(None):
            if incident.paths and incident.rank >= WARNING:
                incident.follow(self._prices, time)
                self._touched[incident.id] = incident
        self._prices = Prices.none()

    def add(self, finding: Finding) -> None:
        if not (self._is_behind(finding.time, finding.interval) and self._add_belated(finding)):
            self._add(finding)

    def _add(self, finding: Finding) -> None:
        state, alert, time = self._state, finding.alert, finding.time
        subject = subject_of(alert.series)
        self.expire(time, subject)
        key = self._key_of(finding)
        leg, incident, market = Leg.of(finding), state.singles.get(key), state.market
        breaks_away = finding.breaks_away and not self._is_market_moving(time, leg)
        if finding.only_explains or finding.releases:
            if incident and finding.releases and alert.kind in incident.holds:
                incident.release(finding)
                self._touched[incident.id] = incident
                if not incident.holds:  # What the price does from here on is another story.
                    incident.open_until = time
                    self._end(incident)
            elif incident and breaks_away:
                self._set_apart(incident, finding, leg)
                self._touched[incident.id] = incident
            return
        if incident is None and market and _belongs_to(market, finding, leg, breaks_away):
            incident = market
        elif incident is None:
            incident = OpenIncident.begin(subject, time, finding.interval, alert)
            state.singles[key] = incident
        if incident.subject or (leg and leg.rank >= WARNING):
            incident.open_until = max(incident.open_until, time + _patience(incident, finding, leg))
        if alert.detector != "afca":
            latest = state.last_alerts.get(coin := home_of(subject), time)
            state.last_alerts[coin] = max(time, latest) if self.standing else time
        incident.take(finding, leg, self._prices)
        if breaks_away and incident.subject:
            self._set_apart(incident, finding, leg)
        self._touched[incident.id] = incident
        self._events.append(alert)

    def weigh_market(self, time: int, interval: int, *, coins: int, unusual: int) -> None:
        """Open or prolong the market's incident, and give it the coins that move with it.

        `unusual` is how many of this complete bar's `coins` had an unusual price, alert or not.
        """
        state, since = self._state, time - _TOGETHER * interval
        state.last_alerts = {s: at for s, at in state.last_alerts.items() if at > since}
        broad = unusual >= max(FEWEST_FOR_MARKET, coins / 3)
        alerted = sorted(state.last_alerts)
        if self._is_behind(time, interval):
            if state.market or self._span_at(time, None):
                return  # Another venue has told this part of the story.
            alerted = [coin for coin in alerted if state.last_alerts[coin] <= time]
        broad |= len(alerted) >= _quorum(coins)
        recent = [state.singles[coin] for coin in alerted if coin in state.singles]
        minor = [one for one in recent if one.rank < WARNING and not (one.broke_away or one.named)]
        grave = [one for one in recent if one.rank >= WARNING and not one.named]
        crowded = self._crowded_directions(time, coins) if grave else set()
        grave = [one for one in grave if self._goes_with_market(one, time, broad, crowded)]
        joining = [*grave, *minor] if broad or grave else []
        if state.market is None and joining:
            state.market = OpenIncident.begin(None, time, interval, joining[0].worst, self._basket)
        if (market := state.market) and (broad or joining):
            market.open_until = max(market.open_until, time + quiet_span(interval))
            for incident in joining:
                incident.follow(self._prices, time)
                self._end(incident, merged_into=market.id)
                market.absorb(incident, time, self._prices)
            self._touched[market.id] = market
        for incident in self._open(None):
            if incident.updated == time and incident.rank >= WARNING:
                # A venue with too few coins for a median leaves another's in place.
                kept = incident.market if self.standing else None
                incident.market = self._prices.market(time) or kept
                self._touched[incident.id] = incident

    def emit(self, time: int, subject: str | None = None) -> None:
        """Send the news of incidents that have no alert later than `time`."""
        for incident in self._open(subject):
            is_ready = incident.is_unread and incident.updated <= time
            if is_ready and (message := incident.news(self._prices)):
                self._events.append(message)

    def expire(self, time: int, subject: str | None = None) -> None:
        """Resolve the incidents, or one subject's, that were over before `time`."""
        over = [one for one in self._open(subject) if one.open_until < time and not one.holds]
        over = [one for one in over if self._can_end(one, time)]
        for incident in sorted(over, key=lambda incident: (incident.open_until, incident.id)):
            incident.follow(self._prices, incident.open_until)
            self._end(incident)

    def open_until(self, subject: str) -> int | None:
        incident = self._state.singles.get(subject)
        return incident.open_until if incident else None

    def forget(self, subject: str, *, is_last: bool = True) -> None:
        """End a subject's incident. If its coin has other listings, only one that it holds."""
        if is_last:
            self._state.last_alerts.pop(home_of(subject), None)
        for incident in self._open(subject):
            if is_last or any(subject_of(series) == subject for series in incident.holders):
                self._end(incident)

    def add_evidence(self, positions: Iterable[Positioning]) -> None:
        """They are told with an incident's next message, and cause none."""
        for heard in positions:
            coin = home_of(heard.owner)
            for incident in filter(None, (self._state.singles.get(coin), self._state.market)):
                is_concerned = coin in incident.paths and incident.rank >= WARNING
                is_during = incident.opened <= heard.time <= incident.open_until
                if is_concerned and is_during and incident.take_positions(heard):
                    self._touched[incident.id] = incident

    def _key_of(self, finding: Finding) -> str:
        """Its coin, except that one listing's stuck price must not mute the others' moves."""
        listing = subject_of(finding.alert.series)
        held = self._state.singles.get(coin := home_of(listing))
        if finding.releases:
            return coin if held and finding.alert.series in held.holders else listing
        is_stuck = finding.alert.kind == "stuck" or (held and "stuck" in held.holds)
        return listing if is_stuck else coin

    def _is_behind(self, time: int, interval: int) -> bool:
        return bool(self.standing and time < self.standing.foremost - _TOGETHER * interval)

    def _add_belated(self, finding: Finding) -> bool:
        """File a lagging venue's alert under what the others made of its bar, without a message.

        Gives False if it may be news, and so must go the usual way.
        """
        assert self.standing
        alert, listing = finding.alert, subject_of(finding.alert.series)
        if alert.kind not in MOVE_KINDS:
            return False
        is_repeated = bool(self.standing.listings.elsewhere(listing))
        span = self._span_at(finding.time, home_of(listing)) if is_repeated else None
        span = span or self._span_at(finding.time, None)
        if not (span or (is_repeated and (alert.backfilled or RANKS[alert.severity] < WARNING))):
            return False
        if finding.only_explains:
            return True
        alert.incident = span.id if span else ""
        state = self._state
        for incident in filter(None, (state.singles.get(home_of(listing)), state.market)):
            if incident.id == alert.incident:
                incident.count(alert)
                self._touched[incident.id] = incident
        self._events.append(alert)
        return True

    def _span_at(self, time: int, coin: str | None) -> _Span | None:
        """The incident of warning or worse that a coin, or the market, was in at that time."""
        state = self._state
        now = state.market if coin is None else state.singles.get(coin)
        spans = [_Span.of(now)] if now and now.rank >= WARNING else []
        spans += (span for span in state.ended if span.coin == coin)
        return next((span for span in spans if span.opened <= time <= span.until), None)

    def _can_end(self, incident: OpenIncident, time: int) -> bool:
        """A venue's clock says nothing of a coin that it does not list, until a day has passed."""
        if not (self.standing and incident.subject):
            return True
        return self.standing.lists(home_of(incident.subject)) or incident.open_until < time - DAY

    def _is_market_moving(self, time: int, leg: Leg | None) -> bool:
        market = self._prices.market(time) if leg else None
        return bool(leg and market and market.is_moving(leg.sign, max(leg.span, 15 * MINUTE)))

    def _set_apart(self, incident: OpenIncident, finding: Finding, leg: Leg | None) -> None:
        incident.note_own_move(finding.alert)
        incident.broke_away = True
        incident.own_size = max(incident.own_size, leg.size if leg else 0.0)
        market, subject = self._state.market, home_of(subject_of(finding.alert.series))
        if market and subject in market.paths and market.paths[subject].rank >= WARNING:
            incident.own_size = max(incident.own_size, market.paths[subject].worst.active_size)
            market.stop_following(subject, finding.time, self._prices)

    def _crowded_directions(self, time: int, coins: int) -> set[str]:
        """Those in which many coins alerted in this bar. Closes alone would miss a shared wick."""
        moving = {
            (subject, leg.direction)
            for incident in self._open(None)
            for subject, path in incident.paths.items()
            for leg in path.legs.values()
            if leg.active == time
        }
        counts = Counter(direction for _, direction in moving)
        return {direction for direction, count in counts.items() if count >= _quorum(coins)}

    def _goes_with_market(
        self, incident: OpenIncident, time: int, broad: bool, crowded: set[str]
    ) -> bool:
        """Whether a coin's incident, of warning or worse, is part of a move of the market.

        In a crash some coins go many times as far as the median, so it is enough that the market
        is moving too. But a coin that made most of its move alone stays apart, and so does one
        that has been critical on its own, until the market has gone a good part of its way.
        """
        legs, market, ours = incident.legs(), self._prices.market(time), self._state.market
        leg = max(legs, key=lambda leg: (leg.rank >= WARNING, leg.active_size), default=None)
        if leg is None or market is None or leg.rank < WARNING:
            return broad and not (incident.broke_away or incident.own_size)
        if leg.active <= time - _TOGETHER * incident.interval:
            return False  # Its worst was earlier, and its own.
        share = market.share_of(leg.sign, leg.span, leg.active_size)
        if leg.last_size >= leg.active_size / 2:  # It may reach back over a fall of the market's.
            share = min(share, market.share_of(leg.sign, leg.last_span, leg.last_size))
        if share >= _SHARED and (broad or ours or market.is_moving(leg.sign, leg.span)):
            return True
        is_apart = (
            incident.worst_own_move and incident.told and incident.told.severity == "critical"
        )
        is_along = leg.direction in crowded or market.is_moving(leg.sign, leg.last_span or leg.span)
        if is_along and not is_apart and leg.active_size >= 2 * incident.own_size:
            return True
        if leg.active == time and share < _ALONE:
            incident.own_size = max(incident.own_size, leg.active_size)
            if ours and incident.subject:
                ours.stop_following(home_of(incident.subject), time, self._prices)
        return False

    def _open(self, subject: str | None) -> Iterable[OpenIncident]:
        state = self._state
        if subject is not None:
            keys = dict.fromkeys((subject, home_of(subject)))
            return [state.singles[key] for key in keys if key in state.singles]
        singles = [state.singles[name] for name in sorted(state.singles)]
        return [state.market, *singles] if state.market else singles

    def _end(self, incident: OpenIncident, merged_into: str | None = None) -> None:
        state = self._state
        if subject := incident.subject:
            del state.singles[
                subject if state.singles.get(subject) is incident else home_of(subject)
            ]
        else:
            state.market = None
        if self.standing and incident.rank >= WARNING and not merged_into:
            spans = [*state.ended, _Span.of(incident)][-_REMEMBERED:]
            state.ended = [span for span in spans if span.until > self.standing.hindmost]
        self._touched.pop(incident.id, None)
        ended = incident.describe(ended=not merged_into)
        if merged_into:
            ended.status, ended.merged_into = "merged", merged_into
        else:
            ended.status, ended.resolved = "resolved", iso(incident.open_until)
        self._ended.append(ended)
        # An incident that joins the market's in its first bar was never told, and needs no end.
        if incident.told or not merged_into:
            # Whoever was not told that it began need not hear where it went.
            severity = incident.told.severity if merged_into and incident.told else ended.severity
            self._events.append(
                msgspec.structs.replace(ended, change=ended.status, severity=severity)
            )


def _belongs_to(market: OpenIncident, finding: Finding, leg: Leg | None, breaks_away: bool) -> bool:
    """Whether an alert can join the market's incident before its bar is complete.

    A grave one must wait in an incident of its own, until the other coins show whose move it is,
    unless it is more of what its coin has been doing with the market.
    """
    alert = finding.alert
    if not market.opened <= finding.time <= market.open_until or alert.kind not in MOVE_KINDS:
        return False
    if leg is None or (leg.rank < WARNING and not breaks_away):
        return True
    path = market.paths.get(home_of(subject_of(alert.series)))
    legs = [own for own in path.all_legs() if own.rank >= WARNING] if path else []
    if breaks_away and path and path.worst.sign == leg.sign and path.worst.active == finding.time:
        return False  # It goes on alone. A rebound or an aftershock would stay.
    recent = finding.time - _AFTERMATH * finding.interval
    return any(
        leg.size <= _MORE_OF_THE_SAME * own.active_size
        and (own.rank == CRITICAL or own.active >= min(recent, leg.since))
        for own in legs
    )
