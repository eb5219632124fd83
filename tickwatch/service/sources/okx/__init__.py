"""OKX's spot pairs and swaps: its protocol, on the base in `sources.venue`."""

from tickwatch.service.sources.okx.feed import OkxFeed, OkxOptions

__all__ = ["OkxFeed", "OkxOptions"]
