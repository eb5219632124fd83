"""Forecasts and alerts for any series: pushed points, tables and the chains' series."""

from tickwatch.detectors.general.clock import kind_of
from tickwatch.detectors.general.model import GeneralModel
from tickwatch.detectors.general.step import JUDGED, GeneralSettings

__all__ = ["JUDGED", "GeneralModel", "GeneralSettings", "kind_of"]
