"""Detectors of price patterns that have a name: what happened, not only how rare it was."""
