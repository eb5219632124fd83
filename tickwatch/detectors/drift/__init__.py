"""One price's drift from the lagged returns of another. See docs/neural-forecasts.md."""

from tickwatch.detectors.drift.model import DriftModel

__all__ = ["DriftModel"]
