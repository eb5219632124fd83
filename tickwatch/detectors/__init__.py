"""The maths, usable as a library: arrays in, arrays out, no network and no Redis.

The names in `__all__` are the public interface. Every detector has `update`, `save` and `load`.
"""

from tickwatch.detectors.baseline.forecasters import LevelBaseline, PriceBaseline, VolumeBaseline
from tickwatch.detectors.forecast import LEVELS, Forecast
from tickwatch.detectors.lookout import Lookout
from tickwatch.detectors.scusum import Scusum
from tickwatch.detectors.scusum_published import PublishedScusum

__all__ = [
    "LEVELS",
    "Forecast",
    "LevelBaseline",
    "Lookout",
    "PriceBaseline",
    "PublishedScusum",
    "Scusum",
    "VolumeBaseline",
]
