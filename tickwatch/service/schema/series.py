"""Series ids, `source:subject:metric`, and the patterns that select them.

State is kept per *owner*: a symbol, which has two series, or else the series itself.
"""

import re
from collections.abc import Callable, Sequence

MARKET = "binance"
CUSTOM = "custom"
PRICE, VOLUME = "price", "volume"
# An owner that is a series itself has this one metric.
ITSELF = ""


def symbol_owner(symbol: str) -> str:
    return f"{MARKET}:{symbol}"


def is_market(series_or_owner: str) -> bool:
    return series_or_owner.startswith(f"{MARKET}:")


def series_id(owner: str, metric: str) -> str:
    return f"{owner}:{metric}" if metric else owner


def split_series(series: str) -> tuple[str, str]:
    """A series' owner, and its metric there."""
    if not is_market(series):
        return series, ITSELF
    owner, _, metric = series.rpartition(":")
    return owner, metric


def subject_of(series: str) -> str:
    """`binance:BTCUSDT` for `binance:BTCUSDT:price`."""
    return series.rpartition(":")[0]


def matcher(patterns: Sequence[str]) -> Callable[[str], bool]:
    """Tells whether an id fits any pattern. `*` is the only wildcard; no pattern means all."""
    if not patterns:
        return lambda _: True
    fits = re.compile("|".join(map(_expression, patterns)), re.DOTALL).fullmatch
    return lambda series: fits(series) is not None


def _expression(pattern: str) -> str:
    first, *rest = map(re.escape, pattern.split("*"))
    if not rest:
        return first
    # Atomic groups: with plain `.*`, a pattern of many stars takes exponential time.
    return first + "".join(f"(?>.*?{piece})" for piece in rest[:-1]) + f".*{rest[-1]}"
