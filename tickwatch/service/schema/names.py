"""Finding what a user meant: a series by a loose name, or the nearest right word."""

import difflib
import re
from collections.abc import Collection, Iterable

import msgspec

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.series import (
    CANDLE_METRICS,
    DOLLARS,
    PRICE,
    aliases,
    is_market,
    matcher,
    subject_of,
)
from tickwatch.service.schema.sources import MARKET, SOURCES

_MOST_CHOICES = 12
_LONGEST_COMPARED = 100
_QUOTES = "|".join(DOLLARS).upper()
_OTHER_QUOTES = "BTC|ETH|BNB|EUR|TRY|BRL|JPY"
# WBTC is a coin, and ETHBTC a pair.
_PAIR = re.compile(rf"(\w+?)({_QUOTES})|(\w{{3,}}?)({_OTHER_QUOTES})")
_SYMBOL = re.compile(r"[^\W_]\w{0,39}([-/ ]\w{1,12}){0,2}")
_SHORTEST_PAIR = 6


class AmbiguousNameError(InputError):
    """A name fits several series. The message lists them."""


def find_series(name: str, known: Collection[str]) -> str | None:
    """The one of the `known` ids that a name means, if any. A symbol alone means its price."""
    if name in known:
        return name
    found = [] if "*" in name else sorted(filter(matcher([name]), known))
    priced = {subject_of(series) for series in found if series.endswith(f":{PRICE}")}
    found = [s for s in found if s.endswith(f":{PRICE}") or subject_of(s) not in priced]
    if len(found) > 1:
        more = ", ..." if len(found) > _MOST_CHOICES else ""
        choices = ", ".join(found[:_MOST_CHOICES]) + more
        raise AmbiguousNameError(f"{name[:200]!r} could be any of {choices}. Name one of them.")
    return found[0] if found else None


def guess_series(name: str) -> str:
    """The id that a name stands for by its form alone, for a series that may not exist yet."""
    subject, _, metric = name.rpartition(":")
    if name.partition(":")[0] in SOURCES and not is_market(name) and ":" in subject:
        if name.isprintable() and "*" not in name:
            return name
    elif metric.lower() in CANDLE_METRICS and subject:
        return f"{guess_symbol(subject)}:{metric.lower()}"
    elif ":" in subject:
        return f"{guess_symbol(subject)}:{metric}"
    return f"{guess_symbol(name)}:{PRICE}"


def guess_symbol(name: str) -> str:
    """`source:symbol` as the venue spells it: `binance:SOLUSDT` for `sol` or `sol/usdt`."""
    source, has_source, symbol = name.strip().rpartition(":")
    source = source.lower() if has_source else MARKET
    venues = [each.name for each in SOURCES.values() if each.has_candles]
    if source not in venues:
        hint = did_you_mean(source, venues) or f" The venues are {', '.join(venues)}."
        raise InputError(f"There is no venue {source[:60]!r}.{hint}")
    if not _SYMBOL.fullmatch(symbol):
        raise InputError(f"{symbol[:60]!r} is not a symbol, such as BTCUSDT.")
    parts = re.split("[-/ ]", symbol.upper())
    if len(parts) == 1:
        if pair := _PAIR.fullmatch(parts[0]):
            parts = list(filter(None, pair.groups()))
        elif not (has_source and symbol.isupper() and len(symbol) >= _SHORTEST_PAIR):
            parts.append("USDT")
    return f"{source}:{SOURCES[source].separator.join(parts)}"


def did_you_mean(word: str, words: Iterable[str]) -> str:
    """A sentence, after a space, that names the nearest of `words`; or nothing, if none is near."""
    by_folded = {each.casefold(): each for each in words}
    near = difflib.get_close_matches(word[:_LONGEST_COMPARED].casefold(), by_folded, 1)
    return f" Did you mean {by_folded[near[0]]!r}?" if near else ""


def explain(error: Exception, body: type[msgspec.Struct]) -> str:
    """msgspec's complaint about a body, with the nearest field if one was unknown."""
    unknown = re.search("unknown field `(.*?)`", text := str(error)[:300])
    fields = [field.encode_name for field in msgspec.structs.fields(body)]
    listed = f" The fields are {', '.join(fields)}."
    return f"{text}.{did_you_mean(unknown[1], fields) or listed if unknown else ''}"


def nearest_series(name: str, known: Iterable[str]) -> str:
    """`did_you_mean` for series, by any of their names."""
    colons, ids = name.count(":"), dict[str, str]()
    for series in sorted(known, key=lambda series: (not series.endswith(f":{PRICE}"), series)):
        for alias in (*aliases(series), subject_of(series).casefold(), series.casefold()):
            if min(alias.count(":"), 2) == min(colons, 2):
                ids.setdefault(alias, series)
    near = difflib.get_close_matches(name[:_LONGEST_COMPARED].casefold().replace("*", ""), ids, 1)
    return f" Did you mean {ids[near[0]]!r}?" if near else ""


def unmatched(patterns: Iterable[str], known: Collection[str], most: int = 3) -> list[str]:
    """A warning for each of the first patterns that fit none of the `known` series."""
    warnings: list[str] = []
    for pattern in patterns:
        if (
            len(warnings) < most
            and pattern not in known
            and not any(map(matcher([pattern]), known))
        ):
            warnings.append(f"No series matches {pattern[:200]!r}.{nearest_series(pattern, known)}")
    return warnings
