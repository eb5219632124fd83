"""Binance spot: its protocol, on the base in `sources.venue`."""

from tickwatch.service.sources.binance.feed import BinanceFeed
from tickwatch.service.sources.binance.options import BinanceOptions

__all__ = ["BinanceFeed", "BinanceOptions"]
