"""Finds the code of a source that `schema.sources` lists. It is imported only when asked for."""

from pkgutil import resolve_name

from tickwatch.service.schema.sources import SOURCES
from tickwatch.service.settings import Settings
from tickwatch.service.sources.sink import FeedMaker
from tickwatch.service.sources.venue.adapter import Venue


def feed_for(name: str, settings: Settings) -> FeedMaker | None:
    """What makes a source's feed, or None if it has none or the settings leave it out."""
    path = SOURCES[name].feed
    return resolve_name(f"{__package__}.{path}")(settings) if path else None


def venue_for(name: str, settings: Settings) -> Venue:
    """A client of a venue's REST API, to be closed with `aclose`."""
    feed = resolve_name(f"{__package__}.{SOURCES[name].feed}".rpartition(".")[0])
    venue: Venue = feed.venue(feed.options.of(settings, name))
    return venue
