"""The import path that released programs use for `schema.ticks`."""

from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, Candles

__all__ = ["DAY", "HOUR", "MINUTE", "Candles"]
