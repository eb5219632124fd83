"""What every feed yields and the engine takes. Times are Unix milliseconds, at a bar's start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.sources import MARKET

MINUTE = 60_000
HOUR = 60 * MINUTE
DAY = 24 * HOUR

# The last three are NaN where a source has none. Volumes are in the base asset.
CANDLE = np.dtype(
    [
        ("time", "<i8"),
        ("open", "<f8"),
        ("high", "<f8"),
        ("low", "<f8"),
        ("close", "<f8"),
        ("volume", "<f8"),
        ("trades", "<f8"),
        ("taker_buy_volume", "<f8"),
    ]
)


def blank_candles(shape: int | tuple[int, ...]) -> NDArray[np.void]:
    """Candles to fill in. Every number but the time starts as NaN."""
    rows = np.zeros(shape, CANDLE)
    for name in (CANDLE.names or ())[1:]:
        rows[name] = np.nan
    return rows


@dataclass(frozen=True, slots=True)
class Candles:
    """One symbol's closed candles, in strictly rising time."""

    symbol: str
    interval: int
    rows: NDArray[np.void]


@dataclass(frozen=True, slots=True)
class CandleBatch:
    """Closed candles of several symbols. Row `i` belongs to `symbols[owners[i]]`.

    A symbol's candles come in rising time, within a batch and from one batch to the next. The
    engine ignores a candle that is not newer than the symbol's last, so repeats are harmless.

    `watermark` is the feed's decision that the bars starting up to that time are over:
    a symbol that has not delivered one by now is absent from that bar's basket.
    Bars that closed before `fresh_from` are catch-up, whose alerts are stored and not sent.
    """

    symbols: Sequence[str]
    owners: NDArray[np.int64]
    rows: NDArray[np.void]
    interval: int = MINUTE
    watermark: int | None = None
    source: str = MARKET
    fresh_from: int | None = None

    @property
    def owner_ids(self) -> list[str]:
        return [f"{self.source}:{symbol}" for symbol in self.symbols]

    def where(self, wanted: NDArray[np.bool_]) -> Self:
        symbols, owners = in_use(self.symbols, self.owners[wanted])
        return replace(self, symbols=symbols, owners=owners, rows=self.rows.compress(wanted))

    @classmethod
    def of(cls, parts: Sequence[Candles], *, watermark: int | None = None) -> Self:
        """Join candles of one interval, keeping each symbol's together."""
        return cls(
            symbols=[part.symbol for part in parts],
            owners=np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts]),
            rows=np.concatenate([np.empty(0, CANDLE), *(part.rows for part in parts)]),
            interval=parts[0].interval if parts else MINUTE,
            watermark=watermark,
        )


# `order` ranks a series' points: the height for a block, whose time can step back, else the time.
# `blocks` is how many blocks an hourly sum covers, and NaN for anything else.
POINT = np.dtype([("order", "<i8"), ("time", "<i8"), ("value", "<f8"), ("blocks", "<f8")])


@dataclass(frozen=True, slots=True)
class PointBatch:
    """Observations of series other than candles. Row `i` belongs to `series[owners[i]]`.

    A series' points come in rising order. The engine ignores one that does not follow the last.
    Points before `fresh_from` are catch-up, whose alerts are stored and not sent. A `timezone`
    becomes that of these series' seasons, until another batch names one.
    """

    series: Sequence[str]
    owners: NDArray[np.int64]
    rows: NDArray[np.void]
    fresh_from: int | None = None
    timezone: str | None = None

    @property
    def owner_ids(self) -> list[str]:
        return list(self.series)

    def where(self, wanted: NDArray[np.bool_]) -> Self:
        series, owners = in_use(self.series, self.owners[wanted])
        return replace(self, series=series, owners=owners, rows=self.rows.compress(wanted))


Batch: TypeAlias = CandleBatch | PointBatch


class Positioning(msgspec.Struct, frozen=True, array_like=True):
    """What happened to a perpetual's positions in the hour up to `time`. None is not known.

    Attributes:
        open_interest: Its change, as a signed share.
        liquidated: A lower bound, in the quote asset.
        funding: The rate that is building up, for eight hours.
    """

    owner: str
    time: int
    open_interest: float | None = None
    liquidated: float = 0.0
    funding: float | None = None


def in_use(names: Sequence[str], index: NDArray[np.int64]) -> tuple[list[str], NDArray[np.int64]]:
    """Drop the names that `index` never points to, and renumber it to match."""
    used = np.bincount(index, minlength=len(names)) > 0
    kept = list(compress(names, used.tolist()))
    return kept, index if used.all() else (np.cumsum(used) - 1)[index]
