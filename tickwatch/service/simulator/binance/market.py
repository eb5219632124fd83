"""The candles, as they can be known at a given time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import CANDLE, MINUTE, Candles
from tickwatch.service.schema.times import duration

_QUOTES = ("USDT", "FDUSD", "USDC", "BUSD", "TUSD", "USD", "BTC", "ETH", "BNB", "EUR", "TRY")


class Pair:
    def __init__(self, candles: Candles) -> None:
        self.symbol = symbol = candles.symbol
        self.quote = next((quote for quote in _QUOTES if symbol.endswith(quote)), "")
        self.base = symbol.removesuffix(self.quote)
        self.stream = f"{symbol.lower()}@kline_1m"
        self.status = "TRADING"
        self._rows = candles.rows
        self._times = np.ascontiguousarray(candles.rows["time"])

    def between(self, start: int, end: int) -> NDArray[np.void]:
        """The rows that start from `start` up to, but not including, `end`."""
        return self._rows[self._times.searchsorted(start) : self._times.searchsorted(end)]

    def erase(self, start: int, end: int) -> None:
        kept = (self._times < start) | (self._times >= end)
        self._rows, self._times = self._rows[kept], self._times[kept]


class Market:
    def __init__(self, candles: Sequence[Candles]) -> None:
        for part in candles:
            if part.interval != MINUTE:
                raise InputError(
                    f"The simulator plays one-minute candles; those of {part.symbol} are "
                    f"{duration(part.interval)} long."
                )
        last_times = [int(part.rows["time"][-1]) for part in candles if len(part.rows)]
        if not last_times:
            raise InputError("The simulator has no candles to play.")
        self.end = max(last_times) + MINUTE
        self.pairs = {part.symbol: Pair(part) for part in candles}
        self.streams = {pair.stream: pair for pair in self.pairs.values()}

    def open_row(self, pair: Pair, now: int) -> NDArray[np.void]:
        """The unfinished candle, if there is one. Anything but its open would tell the future."""
        if now < self.end:
            rows = pair.between(now - MINUTE + 1, now + 1)[:1]
            return np.array([_untraded(row["time"], row["open"]) for row in rows], CANDLE)
        # The data is over, but the exchange has begun its next minute.
        rows = pair.between(self.end - MINUTE, self.end)[-1:]
        return np.array([_untraded(self.end, row["close"]) for row in rows], CANDLE)


def _untraded(time: int, price: float) -> tuple[float, ...]:
    return (time, price, price, price, price, 0.0, 0.0, 0.0)
