"""Made-up baskets, as arrays of candles shaped (bar, coin)."""

import numpy as np

from tickwatch.detectors.afca.features import CANDLE

MINUTE = 60_000
NOISE = 1e-3


def market_returns(bars, coins, seed=0):
    """One factor with betas from 0.7 to 1.3, and heavy-tailed moves of each coin's own."""
    random = np.random.default_rng(seed)
    market = 1.5 * NOISE * random.standard_normal((bars, 1))
    return market * np.linspace(0.7, 1.3, coins) + NOISE * random.standard_t(6, (bars, coins))


def candles_of(returns):
    random = np.random.default_rng(1)
    prices = 100 * np.exp(np.cumsum(returns, axis=0))
    candles = np.zeros(returns.shape, CANDLE)
    candles["time"] = MINUTE * np.arange(len(returns))[:, None]
    candles["open"], candles["close"] = np.vstack([prices[:1], prices[:-1]]), prices
    noise = random.random((*returns.shape, 3))
    candles["high"] = np.maximum(candles["open"], prices) * (1 + NOISE * noise[..., 0])
    candles["low"] = np.minimum(candles["open"], prices) * (1 - NOISE * noise[..., 1])
    candles["volume"] = 1 + noise[..., 2]
    return candles


def score(detector, candles, present=None, states=None):
    """Scores shaped like `candles`: NaN where a candle is not `present`."""
    present = np.ones(candles.shape, bool) if present is None else present
    states = detector.new_states(candles.shape[1]) if states is None else states
    found = detector.step(states, np.nonzero(present)[1], candles[present], MINUTE)
    scores = np.full(candles.shape, np.nan, found.dtype)
    scores[present] = found
    return scores


def assert_same(left, right):
    for name in left.dtype.names:
        np.testing.assert_array_equal(left[name], right[name], err_msg=name)
