"""Which pairs `top:N` takes for coins."""

from math import nan

import numpy as np
import pytest

from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, blank_candles
from tickwatch.service.schema.times import parse_time
from tickwatch.service.sources.venue.messages import Listing, Ticker
from tickwatch.service.sources.venue.symbols import busiest

SATURDAY = parse_time("2025-10-04")
MARKET = {"BTC": (100_000, 100_300), "ETH": (4000, 4200), "SOL": (200, 215)}


async def top(days, *, count=99, saturday_pace=1.0, listed=0, now=SATURDAY + 3 * DAY):
    """`days` gives each base asset's low and high, the busiest first."""

    async def klines(symbol, start, limit):
        assert start + limit * MINUTE <= now
        rows = blank_candles(limit)
        rows["time"] = max(start, listed) + MINUTE * np.arange(limit)
        pace = np.where((rows["time"] - SATURDAY) % (7 * DAY) < DAY, saturday_pace, 1)
        rows["close"] = 100 + np.cumsum(np.random.default_rng(start).normal(0, 0.1 * pace))
        return rows

    listings = [Listing(f"{base}USDT", "TRADING", base, "USDT") for base in days]
    tickers = [
        Ticker(f"{base}USDT", 1e9 - rank, high=high, low=low)
        for rank, (base, (low, high)) in enumerate(days.items())
    ]
    selection = await busiest(count, listings, tickers, klines=klines, now=now)
    return [symbol.removesuffix("USDT") for symbol in selection.symbols]


@pytest.mark.parametrize(
    ("base", "low", "high", "is_coin"),
    [
        ("U", 0.9995, 1.0003, False),
        ("NEWPEG", 0.996, 1.002, False),
        ("YIELD", 1.1401, 1.1409, False),
        ("USDE", 0.65, 1.0, False),
        ("EUR", 1.15, 1.16, False),
        ("PAXG", 4000, 4090, False),
        ("XAUT", 3990, 4080, False),
        ("NVDAB", 180, 186, False),
        ("FRAX", 0.97, 1.04, True),
        ("BNB", 600, 620, True),
        ("SHIB", 1e-5, 1.04e-5, True),
        ("UNTRADED", 0, 0, True),
        ("UNPRICED", nan, nan, True),
    ],
)
async def test_a_peg_gives_its_place_to_the_next_coin(base, low, high, is_coin):
    chosen = await top({base: (low, high), **MARKET}, count=2, saturday_pace=0.1)
    assert chosen == ([base, "BTC"] if is_coin else ["BTC", "ETH"])


async def test_a_market_that_stands_still_is_not_all_pegs():
    assert await top({"BTC": (1e5, 1e5 + 20), "ETH": (4000, 4002)}) == ["BTC", "ETH"]


@pytest.mark.parametrize("now", [SATURDAY + 15 * HOUR, SATURDAY + 20 * HOUR, SATURDAY + 6 * DAY])
async def test_an_unknown_name_in_b_is_told_by_its_weekend(now):
    days = {"NEWB": (50, 52)}
    assert await top(days, saturday_pace=0.15, now=now) == []
    assert await top(days, saturday_pace=0.8, now=now) == ["NEWB"]
    assert await top(days, saturday_pace=0.15, now=now, listed=now - HOUR // 2) == ["NEWB"]
