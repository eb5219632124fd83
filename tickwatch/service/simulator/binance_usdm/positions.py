"""Made-up funding, open interest and liquidations, which follow a pair's candles."""

import zlib

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints
from tickwatch.service.schema.ticks import HOUR, MINUTE
from tickwatch.service.simulator.venue.market import Pair

_BASE_RATE = 1e-4  # For eight hours.
# A minute's move beyond this forces positions to close.
_FORCING = 0.002


class Positions:
    """Everything is as of a time, and rests only on the candles that had closed by then."""

    def __init__(self, pair: Pair) -> None:
        rows, seed = pair.between(0, 2**62), zlib.crc32(pair.symbol.encode())
        self.funding_interval = (4 if seed % 2 else 8) * HOUR
        self._ends, self._closes = rows["time"] + MINUTE, rows["close"]
        self._moves = np.log(rows["close"] / rows["open"])
        self._forced = np.maximum(np.abs(self._moves) - _FORCING, 0)
        hourly = 60 * float(np.nan_to_num(rows["volume"][:60]).mean()) or 1.0 if len(rows) else 1.0
        drift = np.random.default_rng(seed).normal(0, 2e-4, len(rows))
        self._open = 10 * hourly * np.exp(np.cumsum(drift - 0.5 * self._forced))

    def price(self, time: int) -> float:
        return float(self._closes[self._at(time)])

    def open_interest(self, times: Ints | int) -> Floats:
        amounts: Floats = np.round(self._open[self._at(times)], 3)
        return amounts

    def liquidation(self, time: int) -> tuple[str, float] | None:
        """The side and the size of the order that the minute ending at `time` forced."""
        at = self._at(time)
        if self._ends[at] != time or not self._forced[at]:
            return None
        size = round(float(0.05 * self._forced[at] * self._open[at]), 3)
        return "SELL" if self._moves[at] < 0 else "BUY", size

    def funding(self, time: int) -> float:
        """The base rate, unless the price has moved far in this interval."""
        move = float(np.log(self.price(time) / self.price(time - self.funding_interval)))
        lean = np.sign(move) * max(abs(move) - 0.02, 0) / 100
        return round(float(_BASE_RATE + lean) * self.funding_interval / (8 * HOUR), 8)

    def marks(self, step: int, start: int, end: int) -> Ints:
        """The multiples of `step` from `start` through `end` that the candles cover."""
        first, last = max(start, int(self._ends[0])), min(end, int(self._ends[-1]))
        return np.arange(-(-first // step) * step, last + 1, step)

    def _at(self, times: Ints | int) -> Ints:
        at: Ints = np.maximum(self._ends.searchsorted(times, "right") - 1, 0)
        return at
