"""AF-CA: a conditional autoencoder that tells a coin's own move from the market's."""

from tickwatch.detectors.afca.detector import KIND, SCORE, WARM_UP, Afca
from tickwatch.detectors.afca.hurst import rolling_hurst
from tickwatch.detectors.afca.indicators import indicators
from tickwatch.detectors.afca.inputs import FEATURES
from tickwatch.detectors.afca.market import MIN_COINS
from tickwatch.detectors.afca.rule import extreme_residuals

__all__ = [
    "FEATURES",
    "KIND",
    "MIN_COINS",
    "SCORE",
    "WARM_UP",
    "Afca",
    "extreme_residuals",
    "indicators",
    "rolling_hurst",
]
