"""SCUSUM, repaired: the chance that a sustained shift this strong begins.

Two charts watch the same window means. One measures them against the volatility of the last
hour, and sees a steady drift in a calm market. The other measures them against that of the last
days, and sees a crash that builds too gradually for a fast volatility model to be surprised.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import LARGEST_VALUE, Detector, as_series, require
from tickwatch.detectors._kernel import (
    Floats,
    Ints,
    Record,
    Records,
    extended,
    formula,
    kernel,
    record,
)
from tickwatch.detectors.averages import ERROR_CLIP
from tickwatch.detectors.rate import RATE, Prior, RateSettings, rate_step
from tickwatch.detectors.tail import TAIL, learn_tail, start_tail, tail_probability
from tickwatch.detectors.ties import ROUNDING
from tickwatch.detectors.window import slide, window_type

# Peaks at most this many observations apart belong to one run.
RUN_GAP = 15
# An excursion that has not risen for this long is over, however high it still is.
_LONGEST_FADE = 60

SHIFT = record(
    probability="f8",
    total="f8",  # The sum of the values since the excursion began.
    length="i8",  # How many there were.
    spread="f8",  # The usual size of one window mean.
)

_CHART = record(
    spread="f8",
    upper_sum="f8",
    lower_sum="f8",
    summit="f8",  # The excursion's greatest height so far.
    total="f8",
    length="i8",
    peak="f8",  # The run's greatest height so far.
    peak_age="i8",
    peaks="i8",
    peak_spacing="f8",
    since_last_peak="i8",
    decay="f8",  # Below the tail's threshold: how fast the log of a chance falls with height.
    tail=TAIL,
)

_TAIL_SHARE = 0.25  # Of peaks.
_TAIL_MEMORY = 2000.0
_PRIOR_PEAKS = 20
# The tails' first shapes. Volatility clusters, so the slow chart's peaks have a heavy tail: about
# 0.5 on prices and 0.15 on volumes. Three days hold too few peaks to learn that.
_LOCAL_SHAPE, _SLOW_SHAPE = 0.05, 0.35
# One large value is lookout's business: the local chart wants several.
_LOCAL_CAP = 3.0
_SLOW_CAP = 1e6
# The charts split the false alarms but often fire together, so runs are rarer than they say.
_RUNS = RateSettings(1e-3, Prior(0.8, 50.0, 100.0), Prior(1.15, 100.0, 1000.0), RUN_GAP)


class ScusumSettings(NamedTuple):
    window: int = 1
    local_memory: float = 60.0
    local_beta: float = 0.8
    slow_memory: float = 10_000.0
    slow_beta: float = 2.0
    slow_share: float = 0.6
    warm_up: int = 1000


def scusum_type(settings: ScusumSettings) -> np.dtype[np.void]:
    window = window_type(settings.window)
    return record(seen="i8", moves="i8", centre="f8", local=_CHART, slow=_CHART, window=window)


@formula
def _accumulate(chart: Record, value: float, deviation: float, beta: float, cap: float) -> float:
    """One step of the two-sided CUSUM. Returns its height."""
    size = min(max(deviation / chart.spread, -cap), cap) if chart.spread > 0 else 0.0
    was_upper = chart.upper_sum > -chart.lower_sum
    upper = max(0.0, chart.upper_sum + (size - beta))
    lower = min(0.0, chart.lower_sum + (size + beta))
    height: float = max(upper, -lower)
    same_side = was_upper == (upper > -lower)
    summit = max(chart.summit if same_side else 0.0, height)
    total = (chart.total if same_side else 0.0) + value
    # An excursion ends at half its summit. Left to drain, a high sum would alarm for hours.
    # That is a coin toss, which costs far less as a factor than as a branch.
    goes_on = 1.0 if height > summit / 2 else 0.0
    chart.upper_sum, chart.lower_sum = upper * goes_on, lower * goes_on
    chart.summit, chart.total = summit * goes_on, total * goes_on
    chart.length = (chart.length * same_side + 1) * (height > summit / 2)
    return height * goes_on


@formula
def _log_chance(chart: Record, height: float) -> float:
    """The log of how often, per observation, a run on this chart gets as high."""
    if height > chart.tail.threshold:
        return math.log(tail_probability(chart.tail, height) / chart.peak_spacing)
    return float(height * chart.decay)


@formula
def _set_decay(chart: Record) -> None:
    chart.decay = math.log(chart.tail.share / chart.peak_spacing) / chart.tail.threshold


@formula
def _learn_peaks(chart: Record, height: float) -> None:
    chart.since_last_peak += 1
    chart.peak_age = (chart.peak_age + 1) * (height <= chart.peak)
    chart.peak = max(chart.peak, height)
    if chart.peak_age >= _LONGEST_FADE and chart.summit == chart.peak:
        chart.upper_sum = chart.lower_sum = chart.summit = chart.total = 0.0
        chart.length = 0
    if chart.peak_age >= RUN_GAP and chart.summit < chart.peak:
        chart.peaks += 1
        rate = 1 / min(chart.peaks + _PRIOR_PEAKS, _TAIL_MEMORY)
        chart.peak_spacing += rate * (chart.since_last_peak - chart.peak_spacing)
        learn_tail(chart.tail, chart.peak, _TAIL_SHARE, rate, _TAIL_MEMORY)
        _set_decay(chart)
        chart.peak, chart.peak_age, chart.since_last_peak = 0.0, 0, 0


@formula
def _learn_spread(chart: Record, deviation: float, moves: int, memory: float) -> None:
    size = abs(deviation)
    if moves > 10 and chart.spread > 0:
        size = min(size, ERROR_CLIP * chart.spread)
    chart.spread += (size - chart.spread) * (1 / min(moves, memory))


@formula
def _start(chart: Record, shape: float) -> None:
    # Heights are in units of the spread, so one prior suits every series.
    chart.peak_spacing = 30.0
    start_tail(chart.tail, 3.0, 2.0, _TAIL_SHARE)
    chart.tail.excesses, chart.tail.shape = 10, shape
    _set_decay(chart)


@formula
def scusum_step(state: Record, value: float, settings: ScusumSettings, out: Record) -> None:
    out.probability, out.total, out.length, out.spread = math.nan, math.nan, 0, math.nan
    if not abs(value) < LARGEST_VALUE:
        return
    local, slow = state.local, state.slow
    if state.seen == 0:
        _start(local, _LOCAL_SHAPE)
        _start(slow, _SLOW_SHAPE)
        state.centre = value
    deviation = value - state.centre
    if settings.window > 1:
        deviation = slide(state.window, value) - state.centre
        if abs(deviation) <= ROUNDING * abs(state.centre):
            deviation = 0.0
    local_height = _accumulate(local, value, deviation, settings.local_beta, _LOCAL_CAP)
    slow_height = _accumulate(slow, value, deviation, settings.slow_beta, _SLOW_CAP)

    if state.seen >= settings.warm_up:
        # Two charts are two chances of a false alarm, so each spends only its share.
        by_local = _log_chance(local, local_height) - math.log(1 - settings.slow_share)
        by_slow = _log_chance(slow, slow_height) - math.log(settings.slow_share)
        chart = slow if by_slow < by_local else local
        rarest = min(by_local, by_slow)
        out.probability = math.exp(rarest) if rarest < 0 else 1.0
        out.total, out.length, out.spread = chart.total, chart.length, chart.spread

    state.seen += 1
    bound = ERROR_CLIP * slow.spread if slow.spread > 0 else math.inf
    rate = 1 / min(state.seen, settings.slow_memory)
    state.centre += rate * min(max(deviation, -bound), bound)
    if state.moves > 30:
        _learn_peaks(local, local_height)
        _learn_peaks(slow, slow_height)
    # A zero is a bar in which nothing happened. Counting those would shrink a quiet pair's
    # spread until its every tick alarmed.
    if value != 0 and deviation != 0:
        state.moves += 1
        _learn_spread(local, deviation, state.moves, settings.local_memory)
        _learn_spread(slow, deviation, state.moves, settings.slow_memory)


@kernel
def run_scusum(states: Records, rows: Ints, values: Floats, settings: ScusumSettings) -> Records:
    """Score `values[i]` with `states[rows[i]]`, in order. A fresh state is all zeros."""
    shifts = np.empty(len(rows), SHIFT)
    for i in range(len(rows)):
        scusum_step(states[rows[i]], values[i], settings, shifts[i])
    return shifts


def calibrated_scusum_type(settings: ScusumSettings) -> np.dtype[np.void]:
    return extended(scusum_type(settings), rates=RATE)


@kernel
def calibrate_scusum(states: Records, rows: Ints, probabilities: Floats) -> Floats:
    """Correct `run_scusum`'s probabilities, in order, with the `rates` of `states[rows[i]]`."""
    corrected = np.empty(len(rows))
    for i in range(len(rows)):
        corrected[i] = rate_step(states[rows[i]].rates, probabilities[i], _RUNS)
    return corrected


class Scusum(Detector):
    """Finds sustained shifts in returns or forecast errors.

    A run of probabilities below 0.001 starts once in 1,000 observations. Give it values that
    scatter around a steady mean: on raw prices, everything is a shift. After Nguyen Vu, Nguyen
    Van Thanh and Dang Thanh's "Sliding CUSUM"; `PublishedScusum` is their form unchanged.

    Args:
        window: How many values are averaged before the charts see them.
        local_memory, slow_memory: About how many moves each chart's volatility reflects.
        local_beta, slow_beta: What each chart forgives per step, in mean absolute deviations.
        slow_share: The share of false alarms that the slow chart may spend.
        warm_up: Values to see before the first probability.

    >>> returns = np.random.default_rng(0).normal(size=5000)
    >>> returns[4000:4020] -= 2
    >>> shifts = Scusum().update(returns)
    >>> bool(shifts["probability"][4019] < 1e-4), bool(shifts["total"][4019] < 0)
    (True, True)
    """

    _settings_type = ScusumSettings
    _state_type = staticmethod(calibrated_scusum_type)

    def __init__(
        self,
        *,
        window: int = 1,
        local_memory: float = 60,
        local_beta: float = 0.8,
        slow_memory: float = 10_000,
        slow_beta: float = 2.0,
        slow_share: float = 0.6,
        warm_up: int = 1000,
    ) -> None:
        require(window >= 1, "window must be at least 1")
        require(local_memory >= 2 and slow_memory >= 2, "each memory must be at least 2")
        require(local_beta > 0 and slow_beta > 0, "each beta must be above 0")
        require(0 < slow_share < 1, "slow_share must be between 0 and 1")
        require(warm_up >= 0, "warm_up must not be negative")
        reals = map(float, (local_memory, local_beta, slow_memory, slow_beta, slow_share))
        settings = ScusumSettings._make((int(window), *reals, int(warm_up)))
        super().__init__(settings, np.zeros(1, calibrated_scusum_type(settings)))

    def update(self, values: ArrayLike) -> Records:
        """One record per value: `probability`, and the excursion's `total`, `length` and `spread`.

        The probability is NaN while warming up and for a value that is not finite.
        """
        rows, series = as_series(values)
        shifts = run_scusum(self._states, rows, series, self._settings)
        shifts["probability"] = calibrate_scusum(self._states, rows, shifts["probability"].copy())
        return shifts
