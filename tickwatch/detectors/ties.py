"""Values that move in ticks, or not at all."""

import numpy as np

from tickwatch.detectors._kernel import formula

# Differences below this share of a value are rounding, not moves.
ROUNDING = 1e-12
# The estimate grows a little with every move, to follow an exchange that widens its tick.
_TICK_GROWTH = 1.0002


@formula
def next_tick(tick: float, move: float) -> float:
    """The smallest recent move, given one more that is not zero. A tick of 0 is unknown."""
    return abs(move) if tick == 0 else min(tick * _TICK_GROWTH, abs(move))


@formula
def dither(step: int) -> float:
    """A uniform number fixed by the step alone, so that every run spreads ties alike."""
    bits = np.uint64(step) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    bits ^= bits >> np.uint64(32)
    return float((np.float64(bits >> np.uint64(12)) + 0.5) * 2.0**-52)
