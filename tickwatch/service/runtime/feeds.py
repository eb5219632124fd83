"""The feeds that the settings ask for, found through the registry of sources."""

from pkgutil import resolve_name

from tickwatch.service import sources
from tickwatch.service.schema.sources import SOURCES
from tickwatch.service.settings import Settings
from tickwatch.service.sources.sink import FeedMaker


def feeds_of(settings: Settings) -> dict[str, FeedMaker]:
    """Every venue has a feed, which stays idle until the watchlist has a symbol for it."""
    makers = {
        name: resolve_name(f"{sources.__name__}.{source.feed}")(settings)
        for name, source in SOURCES.items()
        if source.feed
    }
    return {name: maker for name, maker in makers.items() if maker}
