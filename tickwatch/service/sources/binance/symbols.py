"""From the names that a user gave to the symbols that the exchange serves."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.binance.wire import Listing, Ticker

# Stablecoins and currencies. Those with USD in their name need no entry.
_PEGGED = frozenset({"AEUR", "AUD", "DAI", "EUR", "EURI", "FRAX", "GBP", "PAX", "UST"})


@dataclass(frozen=True, slots=True)
class Selection:
    symbols: Sequence[str]
    complaints: Sequence[str] = ()


def top_count(names: Sequence[str]) -> int | None:
    """The N of `top:N`, or None for a list of names."""
    if not any(name.lower().startswith("top:") for name in names):
        return None
    count = names[0][len("top:") :]
    if len(names) > 1 or not count.isdecimal() or int(count) == 0:
        raise InputError(
            f"The symbols {','.join(names)!r} must be either names or one item such as top:20."
        )
    return int(count)


def busiest(count: int, listings: Sequence[Listing], tickers: Sequence[Ticker]) -> Selection:
    """The USDT pairs with the most turnover in 24 hours, stablecoins aside."""
    turnover = {ticker.symbol: ticker.quote_volume for ticker in tickers}
    eligible = [
        listing.symbol
        for listing in listings
        if listing.status == "TRADING"
        and listing.quote_asset == "USDT"
        and "USD" not in listing.base_asset
        and listing.base_asset not in _PEGGED
    ]
    eligible.sort(key=lambda symbol: (-turnover.get(symbol, 0.0), symbol))
    return Selection(eligible[:count], () if eligible else ["no USDT pair is trading"])


def named(names: Sequence[str], listings: Sequence[Listing]) -> Selection:
    """Those of the names that have klines. A wrong stream name would get silence, not an error."""
    listed = {listing.symbol.upper(): listing for listing in listings}
    served = [name for name, listing in listed.items() if listing.has_klines]
    symbols, complaints = [], []
    for name in dict.fromkeys(name.strip().upper() for name in names):
        listing = listed.get(name)
        if listing is None:
            nearest = get_close_matches(name, served, n=1)
            hint = f" (did you mean {nearest[0]}?)" if nearest else ""
            complaints.append(f"{name} is not listed{hint}")
        elif listing.has_klines:
            symbols.append(listing.symbol)
        else:
            complaints.append(f"{name} is delisted or suspended (status {listing.status})")
    return Selection(symbols, complaints)
