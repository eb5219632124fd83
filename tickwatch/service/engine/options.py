"""What a user can change about scoring."""

from dataclasses import dataclass, field
from typing import Literal

from tickwatch.detectors.lookout import LookoutSettings
from tickwatch.detectors.scusum import ScusumSettings


@dataclass(frozen=True, slots=True, kw_only=True)
class EngineOptions:
    method: Literal["repaired", "published"] = "repaired"
    forecaster: Literal["auto", "baseline", "lstm"] = "auto"
    # The probabilities below which an alert is info, warning and critical.
    severities: tuple[float, float, float] = (5e-4, 1e-4, 1e-5)
    # By `size`, those are the most that an alert can be: see `severity.py`.
    severity_by: Literal["size", "rarity"] = "size"
    lookout: LookoutSettings = field(default_factory=LookoutSettings)
    scusum: ScusumSettings = field(default_factory=ScusumSettings)
    mask_anomalies: bool = False
    # The calendar of the seasons of points, unless a series has a zone of its own. None is UTC.
    timezone: str | None = None
