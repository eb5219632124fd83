"""The paper's five indicators, as TA-Lib defines and seeds them, and a rolling Hurst exponent.

If the mean absolute log return over τ bars grows as τ^H, then H is the slope of a log-log fit.
It is 0.5 for a random walk, more for a trend and less for a price that reverts. The means forget
exponentially, so a step takes constant time, which the rescaled range of a window would not.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, Records, formula, kernel, record

PERIOD = 24
DEMA_PERIOD = 12
CCI_CONSTANT = 0.015

INDICATORS = record(
    seen="i8",
    closes=("f8", PERIOD),
    typical_prices=("f8", PERIOD),
    ema="f8",
    ema_of_ema="f8",
    sma="f8",
    dema="f8",
    cci="f8",
    ad="f8",
    atr="f8",
)
READING = record(sma="f8", dema="f8", cci="f8", ad="f8", atr="f8")

_HURST_LAGS = 4  # 1, 2, 4 and 8 bars.
_LONGEST_LAG = 2 ** (_HURST_LAGS - 1)
_HURST_MEMORY = 100
HURST = record(sizes=("f8", _HURST_LAGS))


@formula
def close_before(state: Record, lag: int) -> float:
    """The close `lag` candles before the next one."""
    return float(state.closes[(state.seen - lag) % PERIOD])


@formula
def true_range(state: Record, candle: Record) -> float:
    previous = close_before(state, 1)
    return float(max(candle.high, previous) - min(candle.low, previous))


@formula
def _update_dema(state: Record, close: float) -> None:
    # Each average starts as the plain mean of its first period.
    rate = 2 / (DEMA_PERIOD + 1)
    count = state.seen + 1
    state.ema += (1 / count if count <= DEMA_PERIOD else rate) * (close - state.ema)
    count -= DEMA_PERIOD - 1
    if count > 0:
        step = 1 / count if count <= DEMA_PERIOD else rate
        state.ema_of_ema += step * (state.ema - state.ema_of_ema)
    state.dema = 2 * state.ema - state.ema_of_ema if count >= DEMA_PERIOD else math.nan


@formula
def _update_windows(state: Record, candle: Record) -> None:
    typical = (candle.high + candle.low + candle.close) / 3
    closes, typical_prices = state.closes, state.typical_prices
    closes[state.seen % PERIOD] = candle.close
    typical_prices[state.seen % PERIOD] = typical
    if state.seen < PERIOD - 1:
        state.sma = state.cci = math.nan
        return
    # Summed afresh as offsets from the last price, so that a flat window gives exactly zero.
    close_offset = typical_offset = deviation = 0.0
    for k in range(PERIOD):
        close_offset += closes[k] - candle.close
        typical_offset += typical_prices[k] - typical
    typical_offset /= PERIOD
    for k in range(PERIOD):
        deviation += abs(typical_prices[k] - typical - typical_offset)
    state.sma = candle.close + close_offset / PERIOD
    state.cci = -typical_offset * PERIOD / (CCI_CONSTANT * deviation) if deviation > 0 else 0.0


@formula
def update_indicators(state: Record, candle: Record) -> None:
    if state.seen > 0:
        state.atr += (true_range(state, candle) - state.atr) / min(state.seen, PERIOD)
    span = candle.high - candle.low
    if span > 0 and math.isfinite(candle.volume):
        state.ad += candle.volume * (2 * candle.close - candle.low - candle.high) / span
    _update_dema(state, candle.close)
    _update_windows(state, candle)
    state.seen += 1


@kernel
def indicators(candles: Records) -> Records:
    """SMA 24, DEMA 12, CCI 24, A/D and ATR 24 after each of one coin's candles."""
    state = np.zeros(1, INDICATORS)[0]
    readings = np.empty(len(candles), READING)
    for i in range(len(candles)):
        update_indicators(state, candles[i])
        reading = readings[i]
        reading.sma, reading.dema, reading.cci = state.sma, state.dema, state.cci
        reading.ad = state.ad
        reading.atr = state.atr if state.seen > PERIOD else math.nan
    return readings


@formula
def update_hurst(state: Record, history: Record, close: float) -> None:
    """`history` is the coin's indicator state, before it has seen `close`."""
    if history.seen < _LONGEST_LAG:
        return
    rate = 1 / min(history.seen - _LONGEST_LAG + 1, _HURST_MEMORY)
    sizes = state.sizes
    for k in range(_HURST_LAGS):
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
