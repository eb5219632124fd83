"""Candles and tickers from the stored history, which is read once and then only as it grows."""

import asyncio
from collections.abc import Sequence

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.service.api.catalogue import Entry
from tickwatch.service.api.freshness import Clock
from tickwatch.service.schema.market import Candle, Ticker
from tickwatch.service.schema.series import subject_of
from tickwatch.service.schema.ticks import CANDLE, DAY, HOUR, MINUTE
from tickwatch.service.schema.times import iso
from tickwatch.service.store.history import read_ticks
from tickwatch.service.store.store import Store

_CLOSE = np.dtype([("time", "<i8"), ("close", "<f8"), ("volume", "<f8")])
_SPARKLINE_AGES = np.arange(DAY, -1, -30 * MINUTE)
# A close stands in for missing bars after it for this long.
_SLACK = 5 * MINUTE
_MOST_CHARTED = 64
# History can be some bars ahead of the clock that was read before it.
_SPARE = 8


class Market:
    """Keeps a day of closes for every symbol, and whole candles for those last asked for."""

    def __init__(self, store: Store, history_points: int) -> None:
        self._store, self._history_points = store, history_points
        self._closes: dict[str, Records] = {}
        self._tickers: dict[str, tuple[Clock, Ticker]] = {}
        self._candles: dict[str, Records] = {}
        self._reading = asyncio.Lock()

    async def tickers(self, prices: Sequence[Entry]) -> list[Ticker]:
        """One symbol is read at a time, so that other requests are served in between."""
        async with self._reading:
            return [ticker for entry in prices if (ticker := await self._ticker(entry))]

    async def candles(self, price: Entry) -> Records:
        """All that are stored, oldest first."""
        known = self._candles.pop(price.id, np.empty(0, CANDLE))
        self._candles[price.id] = rows = await self._extended(known, price, self._history_points)
        if len(self._candles) > _MOST_CHARTED:
            del self._candles[next(iter(self._candles))]
        return rows

    async def _ticker(self, price: Entry) -> Ticker | None:
        if (made := self._tickers.get(price.id)) and made[0] == price.clock:
            return made[1]
        known = self._closes.get(price.id, np.empty(0, _CLOSE))
        a_day = DAY // (price.clock.interval or MINUTE) + 1
        self._closes[price.id] = rows = await self._extended(known, price, a_day)
        if not len(rows):
            return None
        ticker = ticker_of(price.id, rows)
        self._tickers[price.id] = price.clock, ticker
        return ticker

    async def _extended(self, known: Records, price: Entry, most: int) -> Records:
        """`known` and the bars since, up to the last commit: at most `most`, with its fields."""
        clock, owner = price.clock, subject_of(price.id)
        known = known[known["time"] <= clock.last_time]
        reached = int(known["time"][-1]) if len(known) else None
        if not clock.seen or reached == clock.last_time:
            return known
        missing = most if reached is None else (clock.last_time - reached) // (clock.interval or 1)
        missing = min(missing, most)
        new = (await read_ticks(self._store, [owner], missing + _SPARE))[owner]
        if np.count_nonzero(new["time"] > clock.last_time) > _SPARE:
            new = (await read_ticks(self._store, [owner]))[owner]
        wanted = (new["time"] <= clock.last_time) & np.isfinite(new["close"])
        if reached is not None:
            wanted &= new["time"] > reached
        new = new[wanted][list(known.dtype.names or ())].astype(known.dtype)
        return np.concatenate([known, new])[-most:].copy()


def ticker_of(series: str, rows: Records) -> Ticker:
    """`rows` are bars with a time, a close and a volume, oldest first."""
    last, price = int(rows["time"][-1]), float(rows["close"][-1])
    hour_ago, day_ago = _closes_at(rows, last - np.array([HOUR, DAY])).tolist()
    today = rows[rows["time"] > last - DAY]
    with np.errstate(over="ignore"):
        turnover = float(np.nansum(today["close"] * today["volume"]))
    return Ticker(
        series=series,
        time=iso(last),
        price=price,
        change_1h=price / hour_ago - 1 if hour_ago > 0 else None,
        change_24h=price / day_ago - 1 if day_ago > 0 else None,
        turnover_24h=turnover if rows["time"][0] <= last - DAY else None,
        sparkline=_closes_at(rows, last - _SPARKLINE_AGES).tolist(),
    )


def resample(rows: Records, length: int) -> list[Candle]:
    """Join bars into candles that start at multiples of `length` milliseconds."""
    times, firsts = np.unique(rows["time"] // length * length, return_index=True)
    if not len(times):
        return []
    closes = rows["close"][np.append(firsts[1:], len(rows)) - 1]
    shapes = (
        rows["open"][firsts],
        np.fmax.reduceat(rows["high"], firsts),
        np.fmin.reduceat(rows["low"], firsts),
    )
    # History keeps these three to about eight digits. More would be noise.
    opens, highs, lows = ([float(f"{x:.8g}") for x in shape.tolist()] for shape in shapes)
    volumes = np.add.reduceat(rows["volume"], firsts).tolist()
    columns = (times.tolist(), opens, highs, lows, closes.tolist(), volumes)
    return [
        Candle(iso(time), first, max(high, close), min(low, close), close, volume)
        for time, first, high, low, close, volume in zip(*columns, strict=True)
    ]


def _closes_at(rows: Records, times: Ints) -> Floats:
    """The close of the bar that starts at each time or just before, or NaN."""
    places = np.searchsorted(rows["time"], times, side="right") - 1
    is_near = (places >= 0) & (times - rows["time"][places] <= _SLACK)
    return np.where(is_near, rows["close"][places], np.nan)
