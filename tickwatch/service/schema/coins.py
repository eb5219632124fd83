"""Which symbols, on different venues, are the same coin."""

import re
from functools import lru_cache

from tickwatch.service.schema.sources import MARKET, VENUES

_MULTIPLE = re.compile(r"(1000+)(?=[A-Z])|1M(?=BABYDOGE)")
# Coins that the default venue lists in multiples too, or under another name.
_DEFAULT_NAMES = {
    "SATS": ("1000SATS", 1e3),
    "CAT": ("1000CAT", 1e3),
    "CHEEMS": ("1000CHEEMS", 1e3),
    "BABYDOGE": ("1MBABYDOGE", 1e6),
    "LUNA2": ("LUNA", 1.0),
}
_BASE_AND_QUOTE = re.compile(r"(.+?)-?(USDT|USDC)(?:-SWAP)?|(.+?)-([A-Z]+)(?:-SWAP)?")


def home_of(owner: str) -> str:
    """The name that all of a coin's listings share: the one it has, or would have, on Binance spot.

    `okx:SHIB-USDT-SWAP` and `binance-usdm:1000SHIBUSDT` give `binance:SHIBUSDT`. A dated future,
    and anything that is no symbol of a venue, gives itself.
    """
    return owner if owner.startswith(f"{MARKET}:") else _identify(owner)[0]


def scale_of(owner: str) -> float:
    """What a listing's prices must be multiplied by to be comparable with its home's."""
    return 1.0 if owner.startswith(f"{MARKET}:") else _identify(owner)[1]


def coin_of(owner: str) -> str:
    """`BTCUSDT` for `okx:BTC-USDT-SWAP`."""
    return home_of(owner).partition(":")[2]


@lru_cache(2**14)
def _identify(owner: str) -> tuple[str, float]:
    venue, _, symbol = owner.partition(":")
    if venue not in VENUES or not (parts := _BASE_AND_QUOTE.fullmatch(symbol)):
        return owner, 1.0
    base, quote, multiple = parts[1] or parts[3], parts[2] or parts[4], 1.0
    if prefix := _MULTIPLE.match(base):
        base, multiple = base[prefix.end() :], float(prefix[1] or 1e6)
    base, home_multiple = _DEFAULT_NAMES.get(base, (base, 1.0))
    return f"{MARKET}:{base}{quote}", home_multiple / multiple
