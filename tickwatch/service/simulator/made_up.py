"""A made-up market that behaves enough like a real one to show the detectors at work."""

from string import ascii_uppercase

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, Candles, blank_candles

Floats = NDArray[np.float64]

_MARKET_VOLATILITY = 5e-4  # Per minute: about 36% a year.
_EVENTFUL_SPAN = 2 * DAY
_MINUTES_PER_DAY = DAY // MINUTE


def made_up_market(seed: int, end: int, days: float, symbols: int = 8) -> list[Candles]:
    """One-minute candles of DEMOAUSDT, DEMOBUSDT and so on. The last closes at or before `end`.

    The coins follow a common factor, with fat tails, clustered volatility and a daily rhythm.
    Each jumps alone about once in two days. In the last two days the whole market also crashes:
    after 25 minutes, and then every three to six hours.
    """
    count = max(1, round(days * _MINUTES_PER_DAY))
    times = (end // MINUTE - count + np.arange(count)) * MINUTE
    market_seed, *coin_seeds = np.random.SeedSequence(seed).spawn(symbols + 1)
    rng = np.random.default_rng(market_seed)

    crashes = _crashes(rng, count)
    rhythm = 1 + 0.25 * np.cos(2 * np.pi * (times % DAY - 15 * HOUR) / DAY)
    activity = rhythm * np.exp(0.3 * _wander(rng, count, memory=240)) * _aftershocks(crashes)
    market = _MARKET_VOLATILITY * activity * _fat_tailed(rng, count) + crashes
    return [
        Candles(_name(i), MINUTE, _coin(np.random.default_rng(coin_seed), times, market, activity))
        for i, coin_seed in enumerate(coin_seeds)
    ]


def on_another_venue(candles: Candles, symbol: str, seed: int) -> Candles:
    """The same coin elsewhere: its prices a basis point or so apart, and its own volumes."""
    rng, rows = np.random.default_rng([seed, *symbol.encode()]), candles.rows.copy()
    apart = np.exp(rng.normal(0, 1e-4, len(rows) + 1))
    digits = 6 - int(np.log10(np.nanmedian(rows["close"])) // 1)
    for name, factors in (("open", apart[:-1]), ("close", apart[1:])):
        rows[name] = (rows[name] * factors).round(digits)
    rows["high"] = np.fmax(rows["high"], np.fmax(rows["open"], rows["close"]))
    rows["low"] = np.fmin(rows["low"], np.fmin(rows["open"], rows["close"]))
    share = rng.uniform(0.3, 1.5) * rng.lognormal(0, 0.2, len(rows))
    for name in ("volume", "taker_buy_volume"):
        rows[name] = (rows[name] * share).round(4)
    return Candles(symbol, candles.interval, rows)


def _coin(
    rng: np.random.Generator, times: NDArray[np.int64], market: Floats, market_activity: Floats
) -> NDArray[np.void]:
    count = len(times)
    jumps = rng.choice([-1, 1], count) * rng.uniform(0.008, 0.025, count)
    jumps *= rng.random(count) < 0.5 / _MINUTES_PER_DAY
    activity = market_activity * np.exp(0.2 * _wander(rng, count, memory=90)) * _aftershocks(jumps)
    volatility = rng.uniform(0.5, 1.1) * _MARKET_VOLATILITY * activity
    returns = rng.uniform(0.8, 1.5) * market + volatility * _fat_tailed(rng, count) + jumps

    first_price = 10 ** rng.uniform(-1, 4.5)
    decimals = 5 - int(np.log10(first_price) // 1)  # Six digits set the tick size.
    path = first_price * np.exp(np.append(0, np.cumsum(returns)))
    opens, closes = path[:-1], path[1:]
    wicks = np.exp(0.5 * volatility * np.abs(rng.standard_normal((2, count))))
    surprise = np.abs(returns) / (_MARKET_VOLATILITY * activity)
    turnover = 10 ** rng.uniform(4, 5.5) * activity**1.5 * (1 + 0.4 * surprise)

    rows = blank_candles(count)
    rows["time"] = times
    rows["open"] = opens.round(decimals)
    rows["high"] = (np.maximum(opens, closes) * wicks[0]).round(decimals)
    rows["low"] = (np.minimum(opens, closes) / wicks[1]).round(decimals)
    rows["close"] = closes.round(decimals)
    rows["volume"] = (turnover * rng.lognormal(0, 0.45, count) / closes).round(4)
    rows["trades"] = np.ceil((rows["volume"] * closes) ** 0.7 / 10 * rng.lognormal(0, 0.2, count))
    # Takers buy more of a minute that rises.
    lean = 0.4 * np.sign(returns) * np.minimum(surprise, 3) + rng.normal(0, 0.5, count)
    rows["taker_buy_volume"] = (rows["volume"] / (1 + np.exp(-lean))).round(4)
    return rows


def _crashes(rng: np.random.Generator, count: int) -> Floats:
    """Returns that fall for a few minutes, then win most of it back over an hour."""
    returns = np.zeros(count)
    minute = max(0, count - _EVENTFUL_SPAN // MINUTE) + 25
    while minute < count - 10:
        depth, length = rng.uniform(0.015, 0.04), int(rng.integers(2, 7))
        returns[minute : minute + length] -= depth * rng.dirichlet(np.full(length, 2.0))
        returns[minute + length : minute + length + 60] += 0.6 * depth / 60
        minute += int(rng.integers(180, 360))
    return returns


def _aftershocks(shocks: Floats) -> Floats:
    """The factor by which volatility is raised in the minutes after large moves."""
    fading = np.append(0, np.exp(-np.arange(180) / 25))
    echo: Floats = np.convolve(np.abs(shocks), fading)[: len(shocks)]
    return 1 + 50 * echo


def _wander(rng: np.random.Generator, count: int, *, memory: int) -> Floats:
    """Noise of unit variance whose correlation fades over `memory` minutes."""
    weights = np.exp(-np.arange(5 * memory) / memory)
    noise = rng.standard_normal(count + len(weights) - 1)
    return np.convolve(noise, weights / np.linalg.norm(weights), mode="valid")


def _fat_tailed(rng: np.random.Generator, count: int) -> Floats:
    """Student's t with 5 degrees of freedom, scaled to unit variance."""
    draws: Floats = rng.standard_t(5, count) * 0.6**0.5
    return draws


def _name(index: int) -> str:
    letters = ""
    while index >= 0:
        letters, index = ascii_uppercase[index % 26] + letters, index // 26 - 1
    return f"DEMO{letters}USDT"
