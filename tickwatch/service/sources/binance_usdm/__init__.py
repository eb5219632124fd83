"""Binance's USD-M perpetuals: candles as on spot, and funding, open interest and liquidations."""

from tickwatch.service.sources.binance_usdm.feed import UsdmFeed, UsdmOptions

__all__ = ["UsdmFeed", "UsdmOptions"]
