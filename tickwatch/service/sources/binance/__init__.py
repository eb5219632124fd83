"""Closed one-minute klines from Binance, in order and without holes.

`sequencer` holds the rules and does no I/O. `streams` and `backfill` bring it bars, by websocket
and by REST, and `feed` carries its batches to the sink.
"""

from tickwatch.service.sources.binance.feed import BinanceFeed
from tickwatch.service.sources.binance.options import BinanceOptions

__all__ = ["BinanceFeed", "BinanceOptions"]
