"""Series ids, `source:subject:metric`, and the patterns that select them.

State is kept per *owner*: a symbol, which has two series, or else the series itself.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.sources import MARKET, SOURCES

PRICE, VOLUME = "price", "volume"
# An owner that is a series itself has this one metric.
ITSELF = ""
MOST_WILDCARDS = 200
# Up to this many, matching is too quick to be worth a cache for each subscriber.
_FEW_PATTERNS = 16
# The field of a tick that each metric is read from.
CANDLE_METRICS = {PRICE: "close", VOLUME: "volume"}
POINT_METRICS = {ITSELF: "value"}

_VENUES = tuple(f"{name}:" for name, source in SOURCES.items() if source.has_candles)


def symbol_owner(symbol: str, source: str = MARKET) -> str:
    return f"{source}:{symbol}"


def is_market(series_or_owner: str) -> bool:
    return series_or_owner.startswith(_VENUES)


def metrics_of(owner: str) -> dict[str, str]:
    return CANDLE_METRICS if is_market(owner) else POINT_METRICS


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
    """Tells whether an id fits any pattern. `*` is the only wildcard; no pattern means all.

    Whole ids and `prefix*` are looked up in sets. Other patterns are tried one by one, so having
    more than `MOST_WILDCARDS` stars in them raises `InputError`.
    """
    if not patterns:
        return lambda _: True
    ids = {pattern for pattern in patterns if "*" not in pattern}
    prefixes = {p[:-1] for p in patterns if p.endswith("*") and p.count("*") == 1}
    lengths = {len(prefix) for prefix in prefixes}
    others = {pattern for pattern in patterns if "*" in pattern[:-1]}
    if sum(pattern.count("*") for pattern in others) > MOST_WILDCARDS:
        raise InputError(
            f"series: more than {MOST_WILDCARDS} wildcards, not counting patterns like `prefix*`"
        )
    fits_other = re.compile("|".join(map(_expression, others)) or "(?!)", re.DOTALL).fullmatch

    def fits(series: str) -> bool:
        return (
            series in ids
            or any(series[:length] in prefixes for length in lengths)
            or fits_other(series) is not None
        )

    return lru_cache(4096)(fits) if len(others) + len(lengths) > _FEW_PATTERNS else fits


def _expression(pattern: str) -> str:
    first, *rest = map(re.escape, pattern.split("*"))
    if not rest:
        return first
    # Atomic groups: with plain `.*`, a pattern of many stars takes exponential time.
    return first + "".join(f"(?>.*?{piece})" for piece in rest[:-1]) + f".*{rest[-1]}"
