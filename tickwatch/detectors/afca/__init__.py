"""AF-CA: a conditional autoencoder that tells a coin's own move from the market's."""

from tickwatch.detectors.afca.detector import KIND, SCORE, WARM_UP, Afca
from tickwatch.detectors.afca.indicators import indicators, rolling_hurst
from tickwatch.detectors.afca.inputs import FEATURES
from tickwatch.detectors.afca.market import MIN_COINS
from tickwatch.detectors.afca.rule import FIXED_SHARE, extreme_residuals, run_fixed_share

__all__ = [
    "FEATURES",
    "FIXED_SHARE",
    "KIND",
    "MIN_COINS",
    "SCORE",
    "WARM_UP",
    "Afca",
    "extreme_residuals",
    "indicators",
    "rolling_hurst",
    "run_fixed_share",
]
