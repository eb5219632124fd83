"""The candles, as they can be known at a given time."""

from collections.abc import Sequence
from math import isnan

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import CANDLE, HOUR, MINUTE, Candles
from tickwatch.service.schema.times import duration

Row = tuple[int, float, float, float, float, float, float, float]  # The fields of `CANDLE`.

_QUOTES = ("USDT", "FDUSD", "USDC", "BUSD", "TUSD", "USD", "BTC", "ETH", "BNB", "EUR", "TRY")


def split_symbol(symbol: str) -> tuple[str, str]:
    """A symbol's base and quote. The quote is empty if it cannot be told."""
    base, dash, rest = symbol.partition("-")
    if dash:
        return base, rest.partition("-")[0]
    quote = next((quote for quote in _QUOTES if symbol.endswith(quote)), "")
    return symbol.removesuffix(quote), quote


class Pair:
    """One symbol's minutes, and `earlier_hours` from before them."""

    def __init__(self, candles: Candles, earlier_hours: Candles | None = None) -> None:
        self.symbol = candles.symbol
        self.base, self.quote = split_symbol(self.symbol)
        self.status = "TRADING"
        self._rows = candles.rows
        self._times = np.ascontiguousarray(candles.rows["time"])
        self._earlier_hours = earlier_hours.rows if earlier_hours else np.empty(0, CANDLE)

    def hours(self, now: int) -> NDArray[np.void]:
        """Every hourly candle, built from the closed minutes. The last may be unfinished."""
        minutes = self.between(0, now - MINUTE + 1)
        given: NDArray[np.void] = self._earlier_hours[self._earlier_hours["time"] + HOUR <= now]
        if not len(minutes):
            return given
        given = given[given["time"] < minutes["time"][0]]
        hours = hourly(minutes)
        return np.concatenate([given, hours[hours["time"] > given["time"].max(initial=-1)]])

    def between(self, start: int, end: int) -> NDArray[np.void]:
        """The rows that start from `start` up to, but not including, `end`."""
        return self._rows[self._times.searchsorted(start) : self._times.searchsorted(end)]

    def erase(self, start: int, end: int) -> None:
        kept = (self._times < start) | (self._times >= end)
        self._rows, self._times = self._rows[kept], self._times[kept]


class Market:
    def __init__(self, candles: Sequence[Candles], hours: Sequence[Candles] = ()) -> None:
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
        earlier = {part.symbol: part for part in hours}
        self.pairs = {part.symbol: Pair(part, earlier.get(part.symbol)) for part in candles}
        self.lower_case = {symbol.lower(): pair for symbol, pair in self.pairs.items()}

    def open_row(self, pair: Pair, now: int) -> NDArray[np.void]:
        """The unfinished candle, if there is one. Anything but its open would tell the future."""
        if now < self.end:
            rows = pair.between(now - MINUTE + 1, now + 1)[:1]
            return np.array([_untraded(row["time"], row["open"]) for row in rows], CANDLE)
        # The data is over, but the exchange has begun its next minute.
        rows = pair.between(self.end - MINUTE, self.end)[-1:]
        return np.array([_untraded(self.end, row["close"]) for row in rows], CANDLE)


def decimal(value: float) -> str:
    """Eight places, or more where it takes more to read back the same float."""
    text = f"{value:.8f}"
    if float(text) == value:
        return text
    if isnan(value):  # The volume of a file that has none.
        return decimal(0.0)
    text = repr(value)
    return np.format_float_positional(value) if "e" in text else text


def hourly(minutes: NDArray[np.void]) -> NDArray[np.void]:
    times, firsts = np.unique(minutes["time"] // HOUR * HOUR, return_index=True)
    hours = minutes[firsts]
    hours["time"], hours["close"] = times, minutes["close"][np.append(firsts[1:], 0) - 1]
    hours["high"] = np.maximum.reduceat(minutes["high"], firsts)
    hours["low"] = np.minimum.reduceat(minutes["low"], firsts)
    for name in ("volume", "trades", "taker_buy_volume"):
        hours[name] = np.add.reduceat(minutes[name], firsts)
    return hours


def _untraded(time: int, price: float) -> tuple[float, ...]:
    return (time, price, price, price, price, 0.0, 0.0, 0.0)
