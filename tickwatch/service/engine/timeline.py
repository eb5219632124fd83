"""The order in which a batch's findings reach the incidents, the same however ticks are batched."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from tickwatch.detectors._kernel import Ints
from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.incidents import Incidents
from tickwatch.service.engine.prices import FEWEST_FOR_MARKET, Prices
from tickwatch.service.engine.scores import Scores
from tickwatch.service.schema.series import PRICE, subject_of

# A price this unusual is no alert, but it shows how broad a move is.
_UNUSUAL = 0.01


def follow_market(
    incidents: Incidents, findings: Iterable[Finding], bars: Scores, complete: range, interval: int
) -> None:
    """`complete` holds the times that this batch has completed, and `bars` their scores."""
    by_time = _by_time(findings)
    for readings in bars.readings.values():
        # Their alerts may have gone out with an earlier batch.
        for time in bars.ticks["time"][readings["alerted"]].tolist():
            by_time.setdefault(time, [])
    coins, unusual = _breadth(bars, np.array(list(by_time), np.int64))

    if "move" in (price := bars.readings.get(PRICE, {})):
        incidents.see(Prices(bars.owners, bars.index, bars.ticks, price["move"], interval))
    for time in sorted(by_time):
        if time in complete:
            incidents.expire(time)
        for finding in by_time[time]:
            incidents.add(finding)
            if time < complete.start:
                incidents.emit(time, subject_of(finding.alert.series))
        if time in complete:
            # Alerts from every venue count towards the market's breadth, so all their coins do.
            count = len(incidents.standing.listings.by_coin) if incidents.standing else coins[time]
            if count >= FEWEST_FOR_MARKET:
                incidents.weigh_market(time, interval, coins=count, unusual=unusual[time])
            incidents.emit(time)
    incidents.emit(complete.stop - 1)
    incidents.expire(complete.stop)
    incidents.catch_up(complete.stop - 1)


def follow_series(incidents: Incidents, findings: Iterable[Finding], now: dict[str, int]) -> None:
    """Series outside the market each keep their own time: `now`, by subject."""
    for time, together in sorted(_by_time(findings).items()):
        for finding in together:
            incidents.add(finding)
        for subject in sorted({subject_of(finding.alert.series) for finding in together}):
            incidents.emit(max(time, now[subject]), subject)
    for subject, time in now.items():
        incidents.expire(time + 1, subject)


def _by_time(findings: Iterable[Finding]) -> dict[int, list[Finding]]:
    by_time = defaultdict(list)
    for finding in findings:
        by_time[finding.time].append(finding)
    return by_time


def _breadth(bars: Scores, times: Ints) -> tuple[Counter[int], Counter[int]]:
    """At each of these times: how many coins had a bar, and how many an unusual price."""
    if len(bars.owners) < FEWEST_FOR_MARKET or not len(times):
        return Counter(), Counter()
    at = np.flatnonzero(np.isin(bars.ticks["time"], times))
    chosen, unusual = bars.ticks["time"][at], bars.readings[PRICE]["probability"][at] < _UNUSUAL
    return Counter(chosen.tolist()), Counter(chosen[unusual].tolist())
