"""Binance spot market data: the kline streams and the REST calls that go with them."""
