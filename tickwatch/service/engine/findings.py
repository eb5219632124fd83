"""Readings that crossed a threshold, turned into alerts."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from tickwatch.detectors._kernel import Ints, Record, Records
from tickwatch.detectors.forecast import HIGH, LOW, MEDIAN
from tickwatch.service.engine import wording
from tickwatch.service.engine.scores import Scores
from tickwatch.service.schema.events import SEVERITIES, Alert, Band, DetectorName
from tickwatch.service.schema.series import PRICE, series_id
from tickwatch.service.schema.times import iso

_T6_AT_95 = 1.943  # AF-CA's residuals, over their scale, are close to a Student t(6).
_LONGEST_PERIOD = 2**63 - 1
_LARGEST_LOG = 100.0
# Even the mildest AF-CA alert sets a coin apart if the market explains less than this share.
_LITTLE_EXPLAINED = 1 / 3
# A residual this rare is no alert, but it shows whose move another detector has found.
_TELLING = 0.01


@dataclass(frozen=True, slots=True)
class Finding:
    """An alert, and what incidents need besides. `origin` is the price before the move."""

    alert: Alert
    time: int
    interval: int
    origin: float | None
    breaks_away: bool = False
    only_explains: bool = False  # Then it is not sent as an alert.


def short_id(size: int, *parts: object) -> str:
    return hashlib.blake2b("\n".join(map(str, parts)).encode(), digest_size=size).hexdigest()


def find(scores: Scores, clocks: Records) -> Iterator[Finding]:
    """Lookout's and SCUSUM's alerts. `clocks` has one row for each of the scores' owners."""
    for metric, readings in scores.readings.items():
        for at in np.flatnonzero(readings["lookout_rank"]).tolist():
            yield _Observation(scores, metric, at, clocks).surprise()
        for at in np.flatnonzero(readings["scusum_rank"]).tolist():
            yield _Observation(scores, metric, at, clocks).shift()


def find_own_moves(
    scores: Scores,
    residuals: Records,
    ranks: Ints,
    clocks: Records,
    attendance: Callable[[int], tuple[int, int]],
) -> Iterator[Finding]:
    price = scores.readings[PRICE]
    alerted = (price["lookout_rank"] | price["scusum_rank"]) > 0
    for at in np.flatnonzero((ranks > 0) | (alerted & (price["p_afca"] < _TELLING))).tolist():
        found = _Observation(scores, PRICE, at, clocks).own_move(residuals[at], int(ranks[at]))
        present, coins = attendance(found.time)
        if present < coins:
            found.alert.message += f" The basket was incomplete: {present} of {coins} coins."
        yield found


class _Observation:
    def __init__(self, scores: Scores, metric: str, at: int, clocks: Records) -> None:
        index, tick = scores.index[at], scores.ticks[at]
        owner, clock = scores.owners[index], clocks[index]
        self._reading = scores.readings[metric][at]
        self._series = series_id(owner, metric)
        self._is_price = metric == PRICE
        self._symbol = owner.partition(":")[2]
        self._name = f"{self._symbol} {metric}" if metric else owner
        self._time = int(tick["time"])
        self._order = self._time if metric else int(tick["order"])
        # A point's own gap stands in for a cadence that is not known.
        self._interval = int(clock["interval"]) or max(int(self._reading["span"]), 1)
        closed = self._time + (self._interval if metric else 0)
        self._backfilled = bool(clock["enrolled"] and closed <= clock["live_from"])
        self._value = float(self._reading["value"])
        quantiles = self._reading["quantiles"].tolist()
        self._band = Band(*(_finite(quantiles[k], self._value) for k in (LOW, MEDIAN, HIGH)))

    def surprise(self) -> Finding:
        reading, value, band = self._reading, self._value, self._band
        origin = float(reading["previous"]) if self._is_price else None
        if origin:
            text = wording.price_jump(self._symbol, value, origin, band, int(reading["span"]))
        else:
            text = wording.odd_value(self._name, value, band)
        rank, probability = int(reading["lookout_rank"]), float(reading["p_lookout"])
        rose = value > (origin or band.median)
        return self._finding("lookout", rank, probability, rose, text, origin)

    def shift(self) -> Finding:
        reading = self._reading
        total = float(reading["shift_total"])
        span = max(int(reading["shift_length"]), 1) * self._interval
        origin = self._value / _growth(total) if self._is_price else None
        if origin:
            text = wording.price_drift(self._symbol, _growth(total) - 1, span)
        else:
            text = wording.value_drift(self._name, total, span)
        rank, probability = int(reading["scusum_rank"]), float(reading["p_scusum"])
        return self._finding("scusum", rank, probability, total > 0, text, origin)

    def own_move(self, residual: Record, rank: int) -> Finding:
        move, fit = (_bounded(float(residual[name])) for name in ("move", "fit"))
        reach, origin = _T6_AT_95 * float(residual["scale"]), self._value / _growth(move)
        self._band = Band(*(origin * _growth(fit + side * reach) for side in (-1, 0, 1)))
        text = wording.own_move(self._symbol, move, fit)
        probability = float(residual["probability"])
        return replace(
            self._finding("afca", max(rank, 1), probability, move > fit, text, origin),
            breaks_away=rank > 1 or abs(fit) < _LITTLE_EXPLAINED * abs(move),
            only_explains=rank == 0,
        )

    def _finding(
        self,
        detector: DetectorName,
        rank: int,
        probability: float,
        rose: bool,
        text: str,
        origin: float | None,
    ) -> Finding:
        probability = max(probability, wording.RAREST)
        alert = Alert(
            id=short_id(8, self._series, detector, self._order),
            time=iso(self._time),
            series=self._series,
            detector=detector,
            severity=SEVERITIES[rank - 1],
            direction="up" if rose else "down",
            value=self._value,
            expected=self._band,
            probability=probability,
            return_period_s=min(round(self._interval / 1000 / probability), _LONGEST_PERIOD),
            backfilled=self._backfilled,
            message=f"{text} {wording.rarity(probability, self._interval)}",
        )
        return Finding(alert, self._time, self._interval, origin)


def _bounded(log_return: float) -> float:
    return min(max(log_return, -_LARGEST_LOG), _LARGEST_LOG)


def _growth(log_return: float) -> float:
    return math.exp(_bounded(log_return))


def _finite(value: float, otherwise: float) -> float:
    return value if math.isfinite(value) else otherwise
