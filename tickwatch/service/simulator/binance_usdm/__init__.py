"""Binance's USD-M futures."""
