"""The chance that a price moves by some share within a rolling window, at any time in the next day.

The day's largest such move, over the width of the day's forecast, has a Fréchet distribution.
`reproduce/swing_table.py` fits its two parameters for each length of window.
"""

import numpy as np

from tickwatch.detectors._kernel import Floats

WINDOWS = np.array([1, 5, 15, 60, 240, 1440])  # In minutes.
# The quantiles of the close in a day whose log ratio is the width.
BAND = (0.05, 0.95)

# For each window: the mode and the scale of log(move / width), which is then Gumbel.
_MODES = (-2.838, -2.307, -2.040, -1.738, -1.478, -1.316)
_SCALES = (0.436, 0.403, 0.384, 0.378, 0.388, 0.432)


def swing_chance(move: float, minutes: float, width: Floats) -> Floats:
    """`move` is the size of a log return. A window longer than a day counts as a day."""
    mode, scale = (np.interp(np.log(minutes), np.log(WINDOWS), x) for x in (_MODES, _SCALES))
    with np.errstate(over="ignore"):
        return np.asarray(-np.expm1(-((width * np.exp(mode) / move) ** (1 / scale))))
