"""Made-up candles for the pattern detectors."""

import numpy as np

from tickwatch.service.schema.ticks import MINUTE, blank_candles

START = 1_704_067_200_000  # 2024-01-01
DAY = 1440


def candles_of(closes, volume=20.0, interval=MINUTE):
    candles = blank_candles(len(closes))
    candles["time"] = START + interval * np.arange(len(closes))
    candles["close"], candles["volume"] = closes, volume
    candles["open"] = np.append(closes[0], closes[:-1])
    candles["high"] = np.maximum(candles["open"], closes)
    candles["low"] = np.minimum(candles["open"], closes)
    return candles


def walk(length, step=0.0005, seed=0):
    return 100 * np.exp(np.random.default_rng(seed).normal(0, step, length).cumsum())


def pegged(length, level=1.0, seed=0):
    return level * (1 + 0.0001 * np.random.default_rng(seed).integers(0, 2, length))


def thin_pair(length, seed=0):
    """A trade or two in one minute out of five."""
    rng = np.random.default_rng(seed)
    trades = rng.integers(1, 3, length) * (rng.random(length) < 0.2)
    closes = 100 * np.exp((rng.normal(0, 0.002, length) * (trades > 0)).cumsum())
    candles = candles_of(closes, trades * rng.lognormal(3, 1, length))
    candles["trades"], candles["taker_buy_volume"] = trades, candles["volume"] / 2
    return candles


def pump(candles, at, rise=0.2, surge=800):
    """A spike that the close has lost again."""
    bar, usual = candles[at], np.mean(candles["volume"][:at])
    bar["high"], bar["volume"] = candles["close"][at - 1] * (1 + rise), usual * surge
    bar["trades"], bar["taker_buy_volume"] = surge / 2, 0.7 * bar["volume"]
    return candles


def frozen(length, start, end):
    closes = walk(length - (end - start)).round(2)
    return candles_of(np.insert(closes, start, np.full(end - start, closes[start - 1])))


def one_row(candles):
    return np.zeros(len(candles), np.int64)
