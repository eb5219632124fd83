"""Streaming anomaly detection and forecasting for crypto.

The library is `tickwatch.detectors`. `tickwatch.service` is reached through the `tickwatch`
command and its HTTP routes; its modules are not a public interface.
"""

__version__ = "0.1.0"
