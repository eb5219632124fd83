"""The market at a glance, and candles, as they are served."""

import msgspec


class Ticker(msgspec.Struct, kw_only=True):
    """A price as of its last bar. What history is too short for is null.

    Changes are signed shares. `turnover_24h` is in the quote currency. `sparkline` has the last
    day's closes, half an hour apart, oldest first.
    """

    series: str
    time: str
    price: float
    change_1h: float | None
    change_24h: float | None
    turnover_24h: float | None
    sparkline: list[float | None]


class Candle(msgspec.Struct):
    """`time` is its start. `volume` is in the base asset, and null if a bar had none."""

    time: str
    open: float
    high: float
    low: float
    close: float
    volume: float | None
