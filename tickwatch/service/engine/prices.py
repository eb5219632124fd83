"""The complete bars of a batch, as incidents ask about them: a coin's path, and the market's."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.detectors.moves import MOVE, SPANS, minute_of
from tickwatch.detectors.moves.prior import PRIOR
from tickwatch.service.schema.coins import home_of, scale_of
from tickwatch.service.schema.ticks import CANDLE, MINUTE

FEWEST_FOR_MARKET = 3
# The market is on the move when its median coin has gone this share of a once-a-week move.
_MOVING = 0.4


_FIELDS = ["time", "high", "low", "close"]
Bar: TypeAlias = tuple[int, float, float, float]


class Market(NamedTuple):
    """The median coin at one bar. For each window: its span, its log return, and that in units
    of each coin's once-a-week move."""

    coins: int
    spans: list[int]
    changes: list[float]
    sizes: list[float]

    def window_for(self, span: int) -> int:
        """The shortest window that holds a span, or else the longest."""
        return next(
            (k for k, own in enumerate(self.spans) if span <= 1.2 * own), len(self.spans) - 1
        )

    def is_moving(self, sign: int, span: int) -> bool:
        return max(sign * size for size in self.sizes[: self.window_for(span) + 1]) >= _MOVING

    def share_of(self, sign: int, span: int, size: float) -> float:
        """How far it has gone the way of a coin's move, as a share of that."""
        return max(sign * change for change in self.changes[: self.window_for(span) + 1]) / size


class Prices:
    """`candles[i]` and `moves[i]` belong to `subjects[index[i]]`, whose bars are in order."""

    def __init__(
        self, subjects: Sequence[str], index: Ints, candles: Records, moves: Records, interval: int
    ) -> None:
        self._subjects, self._index, self._interval = subjects, index, interval
        self._candles, self._moves = candles, moves
        self._markets: dict[int, Market | None] = {}

    @classmethod
    def none(cls) -> Self:
        return cls([], np.empty(0, np.int64), np.empty(0, CANDLE), np.empty(0, MOVE), MINUTE)

    def between(self, subject: str, after: int, through: int) -> list[Bar]:
        """A coin's bars that start in this range, and have a price. `subject` is its `home_of`."""
        rows, order, times = self._by_subject
        owner = self._listing_of.get(subject, subject)
        start, end = rows.get(owner, (0, 0))
        first, last = times[start:end].searchsorted((after, through), "right").tolist()
        candles = self._candles.take(order[start + first : start + last])
        if (scale := scale_of(owner)) != 1:
            for name in _FIELDS[1:]:
                candles[name] *= scale
        return [bar for bar in candles[_FIELDS].tolist() if 0 < bar[-1] < math.inf]

    def market(self, time: int) -> Market | None:
        """None unless the bar is in this batch, with enough coins that have warmed up."""
        if time not in self._markets and len(self._subjects) >= FEWEST_FOR_MARKET:
            self._markets[time] = self._median_coin(time)
        return self._markets.get(time)

    def _median_coin(self, time: int) -> Market | None:
        order, times = self._by_time
        moves = self._moves.take(order[slice(*times.searchsorted((time, time + 1)))])
        minute = minute_of(self._interval)
        windows = [k for k, span in enumerate(SPANS) if span * minute >= self._interval]
        changes = moves["changes"][:, windows].astype(float)
        sizes = changes / moves["weekly"][:, None] / np.take(PRIOR.reach, windows)
        known = np.isfinite(sizes).all(axis=1)
        if (coins := int(known.sum())) < FEWEST_FOR_MARKET:
            return None
        ranked = np.sort(np.stack([changes[known], sizes[known]]), axis=1)
        medians = (ranked[:, (coins - 1) // 2] + ranked[:, coins // 2]) / 2
        return Market(coins, [SPANS[k] * minute for k in windows], *medians.tolist())

    @cached_property
    def _listing_of(self) -> dict[str, str]:
        return {home_of(owner): owner for owner in sorted(self._subjects, reverse=True)}

    @cached_property
    def _by_time(self) -> tuple[Ints, Ints]:
        order = np.argsort(self._candles["time"], kind="stable")
        return order, self._candles["time"][order]

    @cached_property
    def _by_subject(self) -> tuple[dict[str, tuple[int, int]], Ints, Ints]:
        """Each subject's range in an order of the bars, that order, and their times in it."""
        order = np.argsort(self._index, kind="stable")
        edges = self._index[order].searchsorted(np.arange(len(self._subjects) + 1)).tolist()
        rows = dict(zip(self._subjects, pairwise(edges), strict=True))
        return rows, order, self._candles["time"][order]
