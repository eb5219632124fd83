"""Made-up candles whose true distribution is known."""

import numpy as np

from tickwatch.detectors.horizon import HORIZON, run_horizon
from tickwatch.service.schema.ticks import DAY, MINUTE, blank_candles

START = 19_723 * DAY  # Monday 1 January 2024.
SIGMA = 0.001


def candles_of(paths):
    """One candle for each row of log prices."""
    candles, prices = blank_candles(len(paths)), 100 * np.exp(paths)
    candles["time"] = START + MINUTE * np.arange(len(paths))
    candles["open"], candles["close"] = prices[:, 0], prices[:, -1]
    candles["high"], candles["low"] = prices.max(axis=1), prices.min(axis=1)
    candles["volume"] = np.random.default_rng(9).lognormal(3, 0.7, len(paths))
    return candles


def walk(minutes, sigma=SIGMA, seed=0):
    moves = np.random.default_rng(seed).normal(0, 0.5, (minutes, 4)) * np.reshape(sigma, (-1, 1))
    return candles_of(moves.cumsum().reshape(minutes, 4))


def hourly(candles):
    grouped = candles.reshape(-1, 60)
    hours = grouped[:, 0].copy()
    hours["close"], hours["volume"] = grouped["close"][:, -1], grouped["volume"].sum(axis=1)
    hours["high"], hours["low"] = grouped["high"].max(axis=1), grouped["low"].min(axis=1)
    return hours


def learned(candles, states=None):
    states = np.zeros(1, HORIZON) if states is None else states
    run_horizon(states, np.zeros(len(candles), np.int64), np.array(candles))
    return states
