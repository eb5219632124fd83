"""How a stage turns a scored tick into an alert."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickwatch.detectors._detector import FLAGGED
from tickwatch.detectors._kernel import Floats, Ints
from tickwatch.detectors.forecast import HIGH, LOW, MEDIAN
from tickwatch.service.engine import wording
from tickwatch.service.engine.scores import Column, Scores
from tickwatch.service.schema.events import FIRST_KINDS, SEVERITIES, Alert, Band, DetectorName, Move
from tickwatch.service.schema.series import PRICE, series_id
from tickwatch.service.schema.times import iso

_LONGEST_PERIOD = 2**63 - 1
_LARGEST_LOG = 100.0
# A rate of one in this many holds from the start. Rarer ones need the data to show them.
_TRUSTED_TICKS = 10_000


@dataclass(frozen=True, slots=True)
class Finding:
    """An alert, and what incidents need besides.

    Attributes:
        at: The tick's place among the scores.
        since: When the alert's move began, if it has one.
        rarity: The sentence of its message that says how rare it is.
        day_start: The time and the price of the last day's peak before a fall, or of its trough.
        after_gap: Its bar is the first after some that are missing.
        breaks_away: The coin is moving apart from the market.
        only_explains: It adds to an open incident, and is not sent as an alert.
        holds: Its incident stays open, and is told in its words, until a finding of the same kind
            `releases` it. That one is not sent as an alert; its title and message end the incident.
    """

    alert: Alert
    at: int
    time: int
    interval: int
    since: int = 0
    rarity: str = ""
    after_gap: bool = False
    day_start: tuple[int, float] | None = None
    breaks_away: bool = False
    only_explains: bool = False
    holds: bool = False
    releases: bool = False


class Observation:
    """One tick of one series. `observation[name]` is its value in a column."""

    def __init__(self, scores: Scores, metric: str, at: int) -> None:
        self._columns, self.at = scores.readings[metric], at
        self.tick, owner = scores.ticks[at], scores.owners[scores.index[at]]
        self.owner = owner
        self.series = series_id(owner, metric)
        self.is_price = metric == PRICE
        self.symbol = owner.partition(":")[2]
        self.name = f"{self.symbol} {metric}" if metric else owner
        self.time = int(self.tick["time"])
        self._order = self.time if metric else int(self.tick["order"])
        # A point's own gap stands in for a cadence that is not known.
        self.interval: int = self["interval"] or max(self["span"], 1)
        self.value: float = self["value"]
        quantiles = self["quantiles"]
        self.band = Band(*(_finite(quantiles[k], self.value) for k in (LOW, MEDIAN, HIGH)))

    def __getitem__(self, column: str) -> Any:
        return self._columns[column][self.at].tolist()

    def finding(
        self,
        *,
        kind: str,
        detector: DetectorName,
        rank: int,
        probability: float,
        rose: bool,
        text: str,
        origin: float | None = None,
        since: int | None = None,
        extreme: float | None = None,
        rarity: str | None = None,
        title: str | None = None,
    ) -> Finding:
        """An alert on this tick.

        Args:
            rank: 1 for info to 3 for critical.
            text, rarity: The message's two parts. By default the second is from `probability`.
            origin, since, extreme: A price's move. By default it began with the tick before, and
                ends at this one's value.
            title: By default that of the move, if there is one.
        """
        probability, now = max(probability, wording.RAREST), self.time + self.interval
        since = now - max(self["span"], self.interval) if since is None else since
        if rarity is None and probability == FLAGGED:
            rarity = "Flagged by the published rule, which gives no rarity."
        elif rarity is None:
            known, trusted = self["ordinal"] * self.interval, _TRUSTED_TICKS * self.interval
            rarity = wording.rarity(self.interval / probability, known, trusted=trusted)
        move = None
        if origin:
            to = extreme or self.value
            move = Move(iso(since), origin, to, Move.change_of(origin, to))
            title = title or wording.headline(self.owner, kind, origin, to, now - since, self.value)
        alert = Alert(
            id=short_id(
                8, self.series, detector if FIRST_KINDS[detector] == kind else kind, self._order
            ),
            time=iso(self.time),
            series=self.series,
            detector=detector,
            severity=SEVERITIES[rank - 1],
            direction="up" if rose else "down",
            value=self.value,
            expected=self.band,
            probability=probability,
            return_period_s=min(round(self.interval / 1000 / probability), _LONGEST_PERIOD),
            backfilled=self["backfilled"],
            message=f"{text} {rarity}".rstrip(),
            title=title or "",
            kind=kind,
            move=move,
        )
        after_gap = self["span"] > self.interval
        return Finding(alert, self.at, self.time, self.interval, since, rarity, after_gap)


def observations(scores: Scores, metric: str, wanted: Column) -> Iterator[Observation]:
    """The ticks where `wanted` is not zero."""
    return (Observation(scores, metric, at) for at in np.flatnonzero(wanted).tolist())


def rank_of(probabilities: Floats, severities: tuple[float, float, float]) -> Ints:
    """How many of the severities' thresholds each probability is below."""
    ranks = np.zeros(len(probabilities), np.int64)
    rare = np.flatnonzero(probabilities < severities[0])
    ranks[rare] = (probabilities[rare, None] < np.array(severities)).sum(axis=1)
    return ranks


def short_id(size: int, *parts: object) -> str:
    return hashlib.blake2b("\n".join(map(str, parts)).encode(), digest_size=size).hexdigest()


def bounded(log_return: float) -> float:
    return min(max(log_return, -_LARGEST_LOG), _LARGEST_LOG)


def growth(log_return: float) -> float:
    return math.exp(bounded(log_return))


def _finite(value: float, otherwise: float) -> float:
    return value if math.isfinite(value) else otherwise
