"""The order in which a batch's findings reach the incidents, the same however ticks are batched."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from tickwatch.detectors._kernel import Ints
from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.incidents import FEWEST_FOR_MARKET, Incidents
from tickwatch.service.engine.scores import Scores
from tickwatch.service.schema.series import PRICE, subject_of

# A price this unusual is no alert, but it shows how broad a move is.
_STIRRED = 0.01


def follow_market(
    incidents: Incidents, findings: Iterable[Finding], bars: Scores, complete: range, interval: int
) -> None:
    """`complete` holds the times that this batch has completed, and `bars` their scores."""
    by_time = _by_time(findings)
    for readings in bars.readings.values():
        # Their alerts may have gone out with an earlier batch.
        alerted = (readings["lookout_rank"] | readings["scusum_rank"]) > 0
        for time in bars.ticks["time"][alerted].tolist():
            by_time.setdefault(time, [])
    coins, stirred = _breadth(bars, np.array(list(by_time), np.int64))

    for time in sorted(by_time):
        if time in complete:
            incidents.expire(time)
        for finding in by_time[time]:
            incidents.add(finding)
            if time < complete.start:
                incidents.tell(time, subject_of(finding.alert.series))
        if time in complete:
            if coins[time] >= FEWEST_FOR_MARKET:
                incidents.weigh_market(time, interval, coins=coins[time], stirred=stirred[time])
            incidents.tell(time)
    incidents.tell(complete.stop - 1)
    incidents.expire(complete.stop)


def follow_series(incidents: Incidents, findings: Iterable[Finding], now: dict[str, int]) -> None:
    """Series outside the market each keep their own time: `now`, by subject."""
    for time, together in sorted(_by_time(findings).items()):
        for finding in together:
            incidents.add(finding)
        for subject in sorted({subject_of(finding.alert.series) for finding in together}):
            incidents.tell(max(time, now[subject]), subject)
    for subject, time in now.items():
        incidents.expire(time + 1, subject)


def _by_time(findings: Iterable[Finding]) -> dict[int, list[Finding]]:
    """Within a bar AF-CA comes last, as it does when it has had to wait for the basket."""
    by_time = defaultdict(list)
    for finding in sorted(findings, key=_turn):
        by_time[finding.time].append(finding)
    return by_time


def _turn(finding: Finding) -> tuple[bool, str, str]:
    return finding.alert.detector == "afca", finding.alert.series, finding.alert.detector


def _breadth(bars: Scores, times: Ints) -> tuple[Counter[int], Counter[int]]:
    """At each of these times: how many coins had a bar, and how many an unusual price."""
    if len(bars.owners) < FEWEST_FOR_MARKET or not len(times):
        return Counter(), Counter()
    at = np.flatnonzero(np.isin(bars.ticks["time"], times))
    price, chosen = bars.readings[PRICE], bars.ticks["time"][at]
    unusual = np.fmin(price["p_lookout"][at], price["p_scusum"][at]) < _STIRRED
    return Counter(chosen.tolist()), Counter(chosen[unusual].tolist())
