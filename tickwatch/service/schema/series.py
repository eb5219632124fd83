"""Series ids, `source:subject:metric`, and the patterns that select them.

State is kept per *owner*: a symbol, which has two series, or else the series itself.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.sources import MARKET, SOURCES, source_of

PRICE, VOLUME = "price", "volume"
# An owner that is a series itself has this one metric.
ITSELF = ""
MOST_WILDCARDS = 200
# A coin's name alone stands for its pairs with these.
DOLLARS = ("usdt", "usdc", "fdusd", "usd")
_SEPARATORS = str.maketrans("", "", "-/_ ")
# Up to this many, matching is too quick to be worth a cache for each subscriber.
_FEW_PATTERNS = 16
# The field of a tick that each metric is read from.
CANDLE_METRICS = {PRICE: "close", VOLUME: "volume"}
POINT_METRICS = {ITSELF: "value"}

_VENUES = tuple(f"{name}:" for name, source in SOURCES.items() if source.has_candles)
_READINGS = tuple(f":{metric}" for source in SOURCES.values() for metric in source.readings)


def symbol_owner(symbol: str, source: str = MARKET) -> str:
    return f"{source}:{symbol}"


def is_market(series_or_owner: str) -> bool:
    """Whether it is a symbol, or a series of its candles. Its funding, say, is a series apart."""
    return series_or_owner.startswith(_VENUES) and not series_or_owner.endswith(_READINGS)


def is_reading(series: str) -> bool:
    """Whether it is a venue's series that comes as points, such as a perpetual's funding."""
    return series.startswith(_VENUES) and series.endswith(_READINGS)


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


@lru_cache(2**14)
def aliases(series: str) -> frozenset[str]:
    """The loose names of a series, in lower case and without separators.

    A name is the subject, or a pair's coin, with or without the source and the metric.
    """
    source, _, rest = _fold(series).partition(":")
    subject, _, metric = rest.rpartition(":")
    names = {subject}
    if is_symbol := source_of(series).has_candles:
        pair = (
            subject.removesuffix("swap") if series.rpartition(":")[0][-5:] == "-SWAP" else subject
        )
        quote = next((quote for quote in DOLLARS if pair.endswith(quote)), "")
        names |= {pair, pair.removesuffix(quote)}
    forms = (
        f"{start}{name}{end}"
        for name in filter(None, names)
        for start in ("", f"{source}:")
        for end in ("", f":{metric}")
    )
    # Pushed series may differ by case alone, so their whole ids are never loose.
    return frozenset(form for form in forms if is_symbol or form.count(":") <= 1)


def matcher(patterns: Sequence[str]) -> Callable[[str], bool]:
    """Tells whether an id fits any pattern. `*` is the only wildcard; no pattern means all.

    A pattern without one is an id, or one of its `aliases` in any spelling.

    Whole ids and `prefix*` are looked up in sets. Other patterns are tried one by one, so having
    more than `MOST_WILDCARDS` stars in them raises `InputError`.
    """
    if not patterns:
        return lambda _: True
    ids = {pattern for pattern in patterns if "*" not in pattern}
    names = set(map(_fold, ids))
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
            or (bool(names) and not names.isdisjoint(aliases(series)))
            or any(series[:length] in prefixes for length in lengths)
            or fits_other(series) is not None
        )

    return lru_cache(4096)(fits) if len(others) + len(lengths) > _FEW_PATTERNS else fits


def _fold(name: str) -> str:
    return name.casefold().translate(_SEPARATORS)


def _expression(pattern: str) -> str:
    first, *rest = map(re.escape, pattern.split("*"))
    if not rest:
        return first
    # Atomic groups: with plain `.*`, a pattern of many stars takes exponential time.
    return first + "".join(f"(?>.*?{piece})" for piece in rest[:-1]) + f".*{rest[-1]}"
