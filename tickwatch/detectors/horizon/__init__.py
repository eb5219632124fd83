"""Forecasts from a minute to a day ahead: prices, their extremes, risk, and volumes."""

from tickwatch.detectors.horizon.fan import trusted_horizon
from tickwatch.detectors.horizon.price import PriceFan, Risk
from tickwatch.detectors.horizon.state import AUDITED, HORIZON, MAX_HORIZON
from tickwatch.detectors.horizon.step import prime, run_horizon
from tickwatch.detectors.horizon.volume import VolumeFan

__all__ = [
    "AUDITED",
    "HORIZON",
    "MAX_HORIZON",
    "PriceFan",
    "Risk",
    "VolumeFan",
    "prime",
    "run_horizon",
    "trusted_horizon",
]
