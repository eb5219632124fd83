"""When a price incident is worth another message.

Every size here is that of a leg at its coin's last alert. Unlike the sizes that following the
bars gives, those are the same wherever a batch ends.
"""

import statistics
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import msgspec

from tickwatch.service.engine.legs import Leg, Path
from tickwatch.service.engine.prices import FEWEST_FOR_MARKET
from tickwatch.service.schema.events import CRITICAL, WARNING

# The worst move is told again at this many times its size.
_GROWTH = 1.25
# A rebound or an aftershock is judged by its close, is told from this share of the worst move,
# and must then grow by more.
_LEAST_SHARE, _LESSER_GROWTH = 0.5, 1.5
# Bars since the last message: before any but the worst move's, and before that share begins to
# fall for a move of the incident's own severity.
_PAUSE, _LULL = 5, 60
# A coin is still going while its leg has alerted or grown within this many bars.
_RECENT = 15


class Lead(NamedTuple):
    """What a message is about: one leg of one coin, by its key in the coin's path."""

    subject: str
    role: str
    leg: Leg


class _Said(msgspec.Struct, array_like=True):
    """The last message about one role: its bar, and the largest and the median leg then."""

    time: int
    largest: float
    median: float


class News(msgspec.Struct):
    """What has been said of an incident's legs, by role."""

    said: dict[str, _Said] = {}

    def due(self, paths: Mapping[str, Path], time: int, interval: int) -> Lead | None:
        """The gravest leg of the bar at `time` that is worth a message."""
        latest = [lead for lead in _latest(paths, time) if lead.leg.rank >= WARNING]
        if not latest:
            return None
        worst = max(leg.active_size for path in paths.values() for leg in path.all_legs())
        highest = max(path.rank for path in paths.values())
        waited = (time - max((said.time for said in self.said.values()), default=0)) // interval
        medians = {role: _median(paths, role) for role in {lead.role for lead in latest}}
        largest = {role: _largest(paths, role) for role in medians}
        for lead in latest:
            leg, said = lead.leg, self.said.get(lead.role)
            size, is_worst = leg.active_size, leg.active_size * _GROWTH >= worst
            held = leg.held_size(paths[lead.subject].price) if waited >= _PAUSE else 0.0
            has_alerted = leg.alerted == time and leg.rank == highest
            if said is None or leg.since > said.time:
                after_lull = waited >= _LULL and size * waited >= _LEAST_SHARE * worst * _LULL
                if is_worst or held >= _LEAST_SHARE * worst or (after_lull and has_alerted):
                    return lead
                continue
            has_grown = is_worst and size >= _GROWTH * said.largest
            has_grown |= held >= _LESSER_GROWTH * said.largest > 0
            # A long move can have a stretch that is critical in itself, and adds little to it.
            has_lurched = waited >= _RECENT and has_alerted and highest == CRITICAL
            has_lurched &= leg.has_sharp_end and leg.last_span <= time - said.time
            # The rest of the market can catch up while its leader rests.
            has_spread = waited >= _PAUSE and largest[lead.role] * _GROWTH >= worst
            has_spread &= medians[lead.role] > _GROWTH * said.median > 0
            if has_grown or has_lurched or has_spread:
                return lead
        return None

    def leader(self, paths: Mapping[str, Path], cause: Lead, interval: int) -> Lead:
        """The coin that has gone furthest the way of `cause`, unless it is resting or old news."""
        since, said = cause.leg.active - _RECENT * interval, self.said.get(cause.role)
        going = [cause]
        for lead in _leads(paths):
            leg = lead.leg
            is_old = said is not None and leg.until <= said.time + interval
            if lead.role == cause.role and max(leg.active, leg.until) >= since and not is_old:
                going.append(lead)
        return max(going, key=lambda lead: (lead.leg.gravity, lead.subject))

    def record(self, paths: Mapping[str, Path], role: str, time: int, interval: int) -> None:
        legs = (lead.leg for lead in _leads(paths) if lead.role == role)
        sizes = [leg.active_size for leg in legs if leg.active >= time - _RECENT * interval] or [
            0.0
        ]
        self.said[role] = _Said(time, max(sizes), _median(paths, role) or statistics.median(sizes))


def gravest(paths: Mapping[str, Path], time: int) -> Lead | None:
    """The leg of the highest severity, from the bar at `time` if one there is as high."""
    older = sorted(_leads(paths), key=lambda lead: lead.leg.gravity, reverse=True)
    return max(_latest(paths, time) + older, key=lambda lead: lead.leg.rank, default=None)


def _leads(paths: Mapping[str, Path]) -> Iterator[Lead]:
    for subject, path in paths.items():
        yield from (Lead(subject, role, leg) for role, leg in path.legs.items())


def _latest(paths: Mapping[str, Path], time: int) -> list[Lead]:
    leads = (lead for lead in _leads(paths) if lead.leg.active == time)
    return sorted(leads, key=lambda lead: (lead.leg.rank, lead.leg.active_size), reverse=True)


def _largest(paths: Mapping[str, Path], role: str) -> float:
    return max(lead.leg.active_size for lead in _leads(paths) if lead.role == role)


def _median(paths: Mapping[str, Path], role: str) -> float:
    """Of the market's legs, or 0 where there are too few."""
    legs = (path.legs.get(role) for path in paths.values())
    sizes = [leg.active_size for leg in legs if leg and leg.rank >= WARNING]
    return statistics.median(sizes) if len(sizes) >= FEWEST_FOR_MARKET else 0.0
