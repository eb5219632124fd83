"""Chooses the symbols to follow: those that the user named, or the busiest coins for `top:N`."""

import logging
import re
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.sources.venue.errors import RejectedError
from tickwatch.service.sources.venue.messages import Listing, Ticker

logger = logging.getLogger(__name__)

# Gives a symbol's one-minute candles: from a time on, and at most so many.
FetchKlines: TypeAlias = Callable[[str, int, int], Awaitable[NDArray[np.void]]]

# Names decide where a day's prices cannot: currencies and gold move as much as a quiet coin, and
# a stablecoin is still one on the day that it loses its peg.
_PEGGED = frozenset(
    ["AEUR", "AUD", "BRL", "DAI", "EUR", "EURI", "GBP", "JPY", "PAX", "PAXG", "TRY", "U", "UST"]
)
_PEGGED_PARTS = ("USD", "XAU", "XAG")
_DOLLAR_BAND = 0.01
_STILL_RANGE = 0.002  # Bitcoin's narrowest 24 hours from 2021 to mid-2024 spanned 0.28%.

# Binance names a tokenised stock by its ticker and a B, as in NVDAB.
_STOCKS = frozenset({
    "AAPL", "AMD", "AMZN", "COIN", "CRCL", "GOOGL", "META", "MSFT", "MSTR", "MU", "NVDA", "PLTR",
    "QQQ", "SNDK", "SOXL", "SPCX", "SPY", "TSLA",
})  # fmt: skip
_COINS_ENDING_IN_B = frozenset(
    ["AMB", "ARB", "BB", "BNB", "CKB", "DGB", "MOB", "PHB", "SHIB", "TRB", "VIB", "YB"]
)
# New York's exchanges are open for these minutes in summer and in winter.
_SESSION_START, _SESSION_MINUTES = 14 * HOUR + 30 * MINUTE, 330
_FIRST_SATURDAY = 2 * DAY
_QUIET_WEEKEND = 0.4


@dataclass(frozen=True, slots=True)
class Selection:
    symbols: Sequence[str]
    complaints: Sequence[str] = ()


@dataclass(frozen=True, slots=True)
class Wanted:
    """One venue's part of the `SYMBOLS` setting. Names are in capitals."""

    names: tuple[str, ...] = ()
    excluded: frozenset[str] = frozenset()
    top: int = 0
    everything: bool = False

    @classmethod
    def parse(cls, entries: Iterable[str]) -> Self:
        """Read any mixture of `BTCUSDT`, `-PAXGUSDT`, `top:20` and `all`, or raise `InputError`."""
        names, excluded, top, everything = list[str](), set[str](), 0, False
        for entry in entries:
            text = entry.strip().upper()
            if count := re.fullmatch(r"TOP:0*([1-9][0-9]{0,5})", text):
                top = max(top, int(count[1]))
            elif text == "ALL":
                everything = True
            elif ":" in text or text.removeprefix("-") in ("", "ALL"):
                raise InputError(
                    f"SYMBOLS: {entry!r} is not a name, -NAME, all or a count such as top:20."
                )
            elif text.startswith("-"):
                excluded.add(text[1:])
            else:
                names.append(text)
        if excluded and not (names or top or everything):
            raise InputError(
                f"SYMBOLS: there is nothing to leave {min(excluded)} out of. Add top:20 or all."
            )
        return cls(tuple(names), frozenset(excluded), top, everything)


async def busiest(
    count: int,
    listings: Sequence[Listing],
    tickers: Sequence[Ticker],
    *,
    klines: FetchKlines | None,
    now: int,
) -> Selection:
    """The USDT pairs with the most turnover in 24 hours, without pegs and tokenised stocks.

    Stocks are told by Binance spot's naming and their `klines`. With None, none is looked for.
    """
    by_symbol = {ticker.symbol: ticker for ticker in tickers}
    pairs = [
        (listing.base_asset, by_symbol.get(listing.symbol) or Ticker(listing.symbol, 0.0))
        for listing in listings
        if listing.is_usdt_pair
    ]
    pairs.sort(key=lambda pair: (-pair[1].quote_volume, pair[1].symbol))
    ranges = [ticker.high / ticker.low - 1 for _, ticker in pairs if ticker.high >= ticker.low > 0]
    # Against the market as well: on a day of maintenance nothing moves.
    still_range = min(_STILL_RANGE, float(np.quantile(ranges or [0], 0.75)) / 10)
    chosen: list[str] = []
    left_out = []
    for base, ticker in pairs:
        if len(chosen) == count:
            break
        is_peg = _is_peg(base, ticker, still_range)
        if is_peg or (klines and await _is_stock(base, ticker.symbol, klines, now)):
            left_out.append(ticker.symbol)
        else:
            chosen.append(ticker.symbol)
    if left_out:
        logger.info("top:%d leaves out pegs and tokenised stocks: %s", count, ", ".join(left_out))
    return Selection(chosen, () if chosen else ["no coin is trading against USDT"])


def _is_peg(base: str, day: Ticker, still_range: float) -> bool:
    """Whether a price stayed at a dollar or stood still for 24 hours, or its name tells."""
    at_a_dollar = 1 - _DOLLAR_BAND <= day.low <= day.high <= 1 + _DOLLAR_BAND
    is_still = day.low <= day.high < day.low * (1 + still_range)
    return at_a_dollar or is_still or base in _PEGGED or any(p in base for p in _PEGGED_PARTS)


async def _is_stock(base: str, symbol: str, klines: FetchKlines, now: int) -> bool:
    """Whether a name ends in B, and is a known stock's or its price slept through last Saturday.

    Prices alone would not do: Bitcoin has such a Saturday about one week in four.
    """
    if not base.endswith("B") or base in _COINS_ENDING_IN_B:
        return False
    if base[:-1] in _STOCKS:
        return True
    latest = now - _SESSION_MINUTES * MINUTE
    saturday = latest - (latest - _FIRST_SATURDAY - _SESSION_START) % (7 * DAY)
    moves = []
    for start in (saturday - DAY, saturday):
        try:
            rows = await klines(symbol, start, _SESSION_MINUTES)
        except RejectedError:
            return False
        closes = rows["close"][rows["time"] < start + _SESSION_MINUTES * MINUTE]
        if len(closes) < _SESSION_MINUTES // 2:
            return False
        moves.append(np.median(np.abs(np.diff(closes[::5]))))
    return bool(moves[1] < _QUIET_WEEKEND * moves[0])


def named(names: Sequence[str], listings: Sequence[Listing]) -> Selection:
    """Those of the names that have klines. A wrong stream name would get silence, not an error."""
    listed = {listing.symbol.upper(): listing for listing in listings}
    served = [name for name, listing in listed.items() if listing.has_klines]
    symbols, complaints = [], []
    for name in dict.fromkeys(name.strip().upper() for name in names):
        listing = listed.get(name)
        if listing is None:
            complaints.append(_not_listed(name, served))
        elif listing.has_klines:
            symbols.append(listing.symbol)
        else:
            complaints.append(f"{name} is delisted or suspended (status {listing.status})")
    return Selection(symbols, complaints)


def unknown_exclusions(names: Iterable[str], listings: Sequence[Listing]) -> list[str]:
    """A misspelt exclusion would silently leave its coin in."""
    listed = [listing.symbol.upper() for listing in listings]
    return [f"the exclusion {_not_listed(name, listed)}" for name in sorted({*names} - {*listed})]


def _not_listed(name: str, listed: Sequence[str]) -> str:
    completions = [other for other in (f"{name}USDT", f"{name}-USDT") if other in listed]
    nearest = completions or get_close_matches(name, listed, n=1)
    return f"{name} is not listed" + (f" (did you mean {nearest[0]}?)" if nearest else "")
