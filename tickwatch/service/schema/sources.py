"""The registry of sources: the venues, the chains, and the points that users push."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

from tickwatch.service.schema.errors import InputError

MARKET = "binance"  # The venue of a symbol that names none.
CUSTOM = "custom"
FUNDING, OPEN_INTEREST, LIQUIDATIONS = "funding", "open_interest", "liquidations"


@dataclass(frozen=True, slots=True)
class Source:
    """Where series come from. `name` is the first part of their ids.

    Attributes:
        feed: Where in `service.sources` to find a function that takes the settings, and gives the
            feed's maker or None. It is imported only when a service starts.
        simulator: Where in `service.simulator` to find a venue's `Exchange`.
        title: A venue's name in messages.
        separator: What a venue puts between a symbol's base and its quote.
        archive: A venue's folder in Binance's public archive, if it has one.
        readings: Metrics of a venue's symbols that are no part of a candle, and come as points.
        stale_minutes: The least age at which a series counts as stale.
        sparse: A long wait for data is ordinary, so only the connection shows its health.
    """

    name: str
    feed: str | None = None
    simulator: str | None = None
    title: str = ""
    separator: str = ""
    archive: str | None = None
    readings: tuple[str, ...] = ()
    stale_minutes: int = 0
    sparse: bool = False

    @property
    def has_candles(self) -> bool:
        """Whether it is a venue, with a price and a volume for each symbol. Others give points."""
        return bool(self.title)


SOURCES = {
    source.name: source
    for source in (
        Source(
            MARKET,
            "binance:BinanceFeed.configured",
            "binance.exchange:Binance",
            title="Binance",
            archive="spot",
        ),
        Source(
            "binance-usdm",
            "binance_usdm:UsdmFeed.configured",
            "binance_usdm.exchange:BinanceUsdm",
            title="Binance USD-M",
            archive="futures/um",
            readings=(FUNDING, OPEN_INTEREST, LIQUIDATIONS),
        ),
        Source("okx", "okx:OkxFeed.configured", "okx.exchange:Okx", title="OKX", separator="-"),
        # Blocks come at random, and are scored only once others have been built on them.
        Source("bitcoin", "chains.configured:bitcoin", stale_minutes=300, sparse=True),
        Source("ethereum", "chains.configured:ethereum", stale_minutes=10),
        Source(CUSTOM, stale_minutes=1),
    )
}
VENUES = tuple(name for name, source in SOURCES.items() if source.has_candles)


def source_of(series_or_owner: str) -> Source:
    name = series_or_owner.partition(":")[0]
    return SOURCES.get(name) or Source(name)


def entries_for(venue: str, symbols: Iterable[str]) -> list[str]:
    """One venue's entries of the `SYMBOLS` setting, without its name. `none` is no entry.

    An exclusion may have its minus before or after the venue. Raises `InputError` for an entry
    that names a venue which does not exist.
    """
    found = []
    for entry in map(str.strip, symbols):
        sign = "-" * entry.startswith("-")
        name, colon, rest = entry.removeprefix("-").partition(":")
        if not colon or name.lower() == "top":
            name, rest = MARKET, entry.removeprefix("-")
        elif name.lower() not in VENUES:
            nearest = get_close_matches(name.lower(), [*VENUES, "top"], 1)
            hint = f"Did you mean {nearest[0]}?" if nearest else f"There are {', '.join(VENUES)}."
            raise InputError(f"SYMBOLS: {entry!r} names no venue. {hint}")
        if name.lower() == venue and rest.lower() != "none":
            found.append(sign + rest)
    return found
