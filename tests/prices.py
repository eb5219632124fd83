"""Made-up prices, to plant events in."""

import numpy as np

from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, blank_candles

START = 19_723 * DAY  # 1 January 2024.


def walk(length, seed=0, size=0.0007):
    return 100 * np.exp(np.random.default_rng(seed).normal(0, size, length).cumsum())


def candles_of(closes, interval=MINUTE, spread=0.0):
    """Each bar opens at the close before it, and reaches `spread` beyond both."""
    rows = blank_candles(len(closes))
    rows["time"] = START + interval * np.arange(len(closes))
    rows["open"], rows["close"] = np.r_[closes[0], closes[:-1]], closes
    rows["high"] = np.maximum(rows["open"], closes) * (1 + spread)
    rows["low"] = np.minimum(rows["open"], closes) * (1 - spread)
    rows["volume"] = np.random.default_rng(0).lognormal(3, 0.5, len(closes))
    return rows


def hourly(candles):
    hours = candles.reshape(-1, HOUR // MINUTE)
    rows = hours[:, 0].copy()
    rows["high"], rows["low"] = hours["high"].max(axis=1), hours["low"].min(axis=1)
    rows["close"] = hours["close"][:, -1]
    return rows
