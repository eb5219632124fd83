"""The feeds that the settings ask for, found through the registry of sources."""

from tickwatch.service.schema.sources import SOURCES
from tickwatch.service.settings import Settings
from tickwatch.service.sources.registry import feed_for
from tickwatch.service.sources.sink import FeedMaker


def feeds_of(settings: Settings) -> dict[str, FeedMaker]:
    """Every venue has a feed, which stays idle until the watchlist has a symbol for it."""
    makers = {name: feed_for(name, settings) for name in SOURCES}
    return {name: maker for name, maker in makers.items() if maker}
