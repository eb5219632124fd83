"""The registry of sources: the venues, the chains, and the points that users push."""

from dataclasses import dataclass

MARKET = "binance"  # The venue of a symbol that names none.
CUSTOM = "custom"


@dataclass(frozen=True, slots=True)
class Source:
    """Where series come from. `name` is the first part of their ids.

    Attributes:
        has_candles: It gives a price and a volume for each symbol. Any other gives points.
        stale_minutes: The least age at which a series counts as stale.
        sparse: A long wait for data is ordinary, so only the connection shows its health.
    """

    name: str
    has_candles: bool = False
    stale_minutes: int = 0
    sparse: bool = False


SOURCES = {
    source.name: source
    for source in (
        Source(MARKET, has_candles=True),
        # Blocks come at random, and are scored only once others have been built on them.
        Source("bitcoin", stale_minutes=300, sparse=True),
        Source("ethereum", stale_minutes=10),
        Source(CUSTOM, stale_minutes=1),
    )
}


def source_of(series_or_owner: str) -> Source:
    name = series_or_owner.partition(":")[0]
    return SOURCES.get(name) or Source(name)
