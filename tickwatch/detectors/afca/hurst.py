"""A rolling Hurst exponent: how the size of a move grows with the time it is given.

If the mean absolute log return over τ bars grows as τ^H, then H is the slope of a log-log fit.
It is 0.5 for a random walk, more for a trend and less for a price that reverts. The means forget
exponentially, so a step takes constant time, which the rescaled range of a window would not.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, Records, formula, kernel, record
from tickwatch.detectors.afca.indicators import INDICATORS, close_before, update_indicators

LAGS = 4  # 1, 2, 4 and 8 bars.
LONGEST_LAG = 2 ** (LAGS - 1)
MEMORY = 100

HURST = record(sizes=("f8", LAGS))


@formula
def update_hurst(state: Record, history: Record, close: float) -> None:
    """`history` is the coin's indicator state, before it has seen `close`."""
    if history.seen < LONGEST_LAG:
        return
    rate = 1 / min(history.seen - LONGEST_LAG + 1, MEMORY)
    sizes = state.sizes
    for k in range(LAGS):
        sizes[k] += rate * (abs(math.log(close / close_before(history, 1 << k))) - sizes[k])


@formula
def hurst_exponent(state: Record) -> float:
    one, two, four, eight = state.sizes[0], state.sizes[1], state.sizes[2], state.sizes[3]
    if min(one, two, four, eight) < 1e-30:
        return 0.5
    # Least squares through four equally spaced points weighs them -3, -1, 1 and 3 tenths.
    return math.log2((eight / one) ** 3 * four / two) / 10


@kernel
def rolling_hurst(candles: Records) -> Floats:
    """The exponent after each of one coin's candles; 0.5 until its price has moved."""
    state, history = np.zeros(1, HURST)[0], np.zeros(1, INDICATORS)[0]
    exponents = np.empty(len(candles))
    for i in range(len(candles)):
        update_hurst(state, history, candles[i].close)
        update_indicators(history, candles[i])
        exponents[i] = hurst_exponent(state)
    return exponents
