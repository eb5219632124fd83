"""Grouping alerts into incidents.

An alert is given its incident at once, from what was known before its bar, so it never waits for
a slow symbol. Once the bar is complete, the market may absorb the coins' incidents, and only then
is any of them told.
"""

import math
from collections.abc import Iterable

import msgspec

from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.open_incident import OpenIncident
from tickwatch.service.schema.events import Event, Incident
from tickwatch.service.schema.series import subject_of
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso

# Alerts this many bars apart, or fewer, count as simultaneous.
_TOGETHER = 5
FEWEST_FOR_MARKET = 3


def quiet_span(interval: int) -> int:
    """How long an incident stays open after its last sign of life."""
    return min(max(30 * MINUTE, 6 * interval), 150 * interval)


def _quorum(coins: int) -> int:
    """More coins than would alert together by chance."""
    return max(FEWEST_FOR_MARKET, math.ceil(0.03 * coins + 0.7 * math.sqrt(coins)))


class _State(msgspec.Struct):
    singles: dict[str, OpenIncident] = {}
    market: OpenIncident | None = None
    last_alerts: dict[str, int] = {}


class Incidents:
    """The open incidents of one shard. What happens to them gathers in `drain`.

    `basket` is the shard's number, which tells its market's incidents from another's.
    """

    def __init__(self, saved: bytes | None = None, basket: int = 0) -> None:
        self._basket = basket
        self._state = msgspec.msgpack.decode(saved, type=_State) if saved else _State()
        self._events: list[Event] = []
        self._touched: dict[str, OpenIncident] = {}
        self._ended: list[Incident] = []

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def drain(self) -> tuple[list[Event], list[Incident]]:
        """Alerts and incident messages in order, and each incident that changed as it now is."""
        changed = [*self._ended, *(incident.describe() for incident in self._touched.values())]
        events, self._events, self._touched, self._ended = self._events, [], {}, []
        return events, changed

    def add(self, finding: Finding) -> None:
        state, alert, time = self._state, finding.alert, finding.time
        subject = subject_of(alert.series)
        self.expire(time, subject)
        incident, market = state.singles.get(subject), state.market
        if finding.only_explains:
            if incident and finding.breaks_away:
                incident.note_own_move(finding)
                self._touched[incident.id] = incident
            return
        apart = finding.breaks_away or (incident is not None and incident.broke_away)
        if market and finding.breaks_away and market.moves.pop(subject, None):
            self._touched[market.id] = market  # The coin no longer counts among its leaders.
        if market and market.opened <= time <= market.open_until and not apart:
            incident = market
        else:
            incident = state.singles[subject] = incident or OpenIncident.begin(subject, time, alert)
            incident.open_until = max(incident.open_until, time + quiet_span(finding.interval))
        if alert.detector != "afca":
            state.last_alerts[subject] = time
        incident.take(finding)
        self._touched[incident.id] = incident
        self._events.append(alert)

    def weigh_market(self, time: int, interval: int, *, coins: int, unusual: int) -> None:
        """Open or prolong the market's incident, if this complete bar calls for one.

        `unusual` is how many of the bar's `coins` had an unusual price, alert or not.
        """
        state, since = self._state, time - _TOGETHER * interval
        state.last_alerts = {s: at for s, at in state.last_alerts.items() if at > since}
        broad = unusual >= max(FEWEST_FOR_MARKET, coins / 3)
        if not broad and len(state.last_alerts) < _quorum(coins):
            return
        joining = [
            incident
            for subject, incident in sorted(state.singles.items())
            if subject in state.last_alerts and not incident.broke_away
        ]
        if state.market is None and joining:
            state.market = OpenIncident.begin(None, time, joining[0].worst, self._basket)
        if market := state.market:
            market.open_until = max(market.open_until, time + quiet_span(interval))
            for incident in joining:
                market.absorb(incident)
                self._end(incident, merged_into=market.id)
            self._touched[market.id] = market

    def emit(self, time: int, subject: str | None = None) -> None:
        """Send the news of incidents that have no alert later than `time`."""
        for incident in self._open(subject):
            if incident.updated <= time and (change := incident.news()):
                self._events.append(msgspec.structs.replace(incident.describe(), change=change))

    def expire(self, time: int, subject: str | None = None) -> None:
        """Resolve the incidents, or one subject's, that were over before `time`."""
        over = [incident for incident in self._open(subject) if incident.open_until < time]
        for incident in sorted(over, key=lambda incident: (incident.open_until, incident.id)):
            self._end(incident)

    def open_until(self, subject: str) -> int | None:
        incident = self._state.singles.get(subject)
        return incident.open_until if incident else None

    def forget(self, subject: str) -> None:
        self._state.last_alerts.pop(subject, None)
        for incident in self._open(subject):
            self._end(incident)

    def _open(self, subject: str | None) -> Iterable[OpenIncident]:
        state = self._state
        if subject is not None:
            return [state.singles[subject]] if subject in state.singles else []
        singles = [state.singles[name] for name in sorted(state.singles)]
        return [state.market, *singles] if state.market else singles

    def _end(self, incident: OpenIncident, merged_into: str | None = None) -> None:
        if incident.subject:
            del self._state.singles[incident.subject]
        else:
            self._state.market = None
        self._touched.pop(incident.id, None)
        ended = incident.describe()
        if merged_into:
            ended.status, ended.merged_into = "merged", merged_into
        else:
            ended.status, ended.resolved = "resolved", iso(incident.open_until)
        self._ended.append(ended)
        # An incident that joins the market's in its first bar was never told, and needs no end.
        if incident.told or not merged_into:
            self._events.append(msgspec.structs.replace(ended, change=ended.status))
