"""Student's t with four degrees of freedom, whose tail has a closed form both ways."""

import numpy as np

from tickwatch.detectors._kernel import Floats


def t4_beyond(chance: Floats) -> Floats:
    """The x that |t| exceeds with this chance."""
    root = np.sqrt(chance * (2 - chance))
    return np.asarray(2 * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0)))


def t4_chance(x: Floats) -> Floats:
    """The chance that |t| exceeds `x`."""
    rest = 1 - np.sin(np.arctan(x / 2))
    return np.asarray(rest**2 * (3 - rest) / 2)
