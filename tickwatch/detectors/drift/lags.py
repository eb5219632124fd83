"""The driver's latest returns, as the drift network reads them in serving and in training."""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Ints, Record, Records, formula, kernel, record
from tickwatch.detectors.lstm.calibration import CALIBRATION
from tickwatch.detectors.lstm.frames import FRAME
from tickwatch.detectors.lstm.inputs import Singles
from tickwatch.detectors.models import Features
from tickwatch.detectors.ties import ROUNDING, dither, next_tick

FEATURES = Features("drift", 1)
MOST_LAGS = 1000


def state_type(lags: int) -> np.dtype[np.void]:
    # One return more than the lags, because the published scheme compares two windows.
    return record(
        seen="i8",
        last_time="i8",
        last_close="f8",
        tick="f8",
        driver_close="f8",  # At the last bar; 0 if it was unknown.
        calibration=(CALIBRATION, (1,)),
        returns=("f4", (lags + 1,)),  # Oldest first.
    )


@formula
def _frame(state: Record, gap: int, sigma: float, frame: Record) -> None:
    frame.centre = frame.rest = math.log(state.last_close)
    frame.rest_value, frame.walked = state.last_close, gap
    frame.scale = sigma * math.sqrt(gap)
    frame.grain = max(min(state.tick / state.last_close, sigma), ROUNDING)
    frame.logarithmic, frame.ready = True, state.seen > len(state.returns)


@formula
def _push(returns: Singles, value: float, gap: int) -> None:
    """Bars that were missed count as no move, and the last one gets the usual share of it."""
    count, shift = len(returns), min(gap, len(returns))
    for k in range(count):
        returns[k] = returns[k + shift] if k + shift < count else 0.0
    returns[count - 1] = value / math.sqrt(gap)


@kernel
def read_bars(
    states: Records,
    rows: Ints,
    times: Ints,
    closes: Floats,
    driver_closes: Floats,
    interval: int,
    sigma: float,
) -> tuple[Singles, Records, Ints]:
    """For each usable bar: the driver's returns before it, its frame, and its position."""
    windows = np.empty((len(rows), len(states[0].returns)), np.float32)
    frames, kept, n = np.zeros((len(rows), 1), FRAME), np.empty(len(rows), np.int64), 0
    for i in range(len(rows)):
        state, time, close = states[rows[i]], times[i], closes[i]
        if not 0 < close < math.inf or (state.seen and time <= state.last_time):
            continue
        driver = driver_closes[i] if 0 < driver_closes[i] < math.inf else 0.0
        if state.seen:
            frame, gap = frames[n, 0], max(time // interval - state.last_time // interval, 1)
            _frame(state, gap, sigma, frame)
            frame.actual, frame.dither = math.log(close), dither(time // interval)
            for k in range(len(state.returns)):
                windows[n, k] = state.returns[k]
            kept[n] = i
            n += 1
            known = driver > 0 and state.driver_close > 0
            change = math.log(driver) - math.log(state.driver_close) if known else 0.0
            _push(state.returns, change, gap)
            if abs(close - state.last_close) > ROUNDING * close:
                state.tick = next_tick(state.tick, close - state.last_close)
        state.seen += 1
        state.last_time, state.last_close, state.driver_close = time, close, driver
    return windows[:n], frames[:n], kept[:n]


@kernel
def next_frame(states: Records, sigma: float) -> Records:
    frames = np.zeros(1, FRAME)
    _frame(states[0], 1, sigma, frames[0])
    return frames
