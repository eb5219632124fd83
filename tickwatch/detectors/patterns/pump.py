"""Pumps: a crowd buys a thin pair within a minute, and the price spikes.

A logistic regression weighs the rise to the bar's high, its volume and trades over those of the
last day, and the takers' share. The high counts, because the close has often lost the spike.
`reproduce/pump_weights.py` fits the weights. See docs/pumps-and-pegs.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tickwatch.detectors._detector import LARGEST_VALUE
from tickwatch.detectors._kernel import Ints, Record, Records, formula, kernel, record

_MINUTE, _HOUR, _DAY = 60_000, 3_600_000, 86_400_000
_WARM_UP = 12 * _HOUR
_LONGEST_BAR = 5 * _MINUTE
# A pair is thin if this share of its bars have one price only. Liquid coins stay under 0.15.
_THIN = 0.25
# Bars below either are not weighed, so that no single sign makes a pump.
_LEAST_RISE, _LEAST_SURGE = 0.02, 20.0
# Labelled pumps rarely go beyond, and a straight line would trust larger rises without limit.
_LARGEST_RISE = 0.3
_USUAL_TAKERS = 0.65

FEATURES = ("constant", "rise", "volume", "trades", "takers", "on_schedule")


class PumpModel(NamedTuple):
    """Weights of `FEATURES`, and the log odds from which a bar is a pump.

    Among the ordinary bars of thin pairs, `rate` reach the threshold, and their log odds exceed it
    by `mean_excess` on average.
    """

    with_trades: tuple[float, ...] = (-7.47, 1.635, 0.738, 1.444, -0.006, 1.609)
    without_trades: tuple[float, ...] = (-5.379, 1.91, 1.494, 0.0, 0.0, 1.609)
    threshold: float = math.log(0.4 / 0.6)
    rate: float = 5.9e-06
    mean_excess: float = 0.83


PUMP = record(
    watched="i8",  # Milliseconds.
    last_time="i8",
    close="f8",
    hour_close="f8",  # Averages over about an hour, and the next three over about a day.
    volume="f8",
    trades="f8",
    single_priced="f8",
    last_pump="i8",
    last_peak="f8",
)

# A bar that was weighed. `at` is its place in the input; the surges are over the last day's mean.
SPIKE = record(
    at="i8",
    is_pump="?",
    log_odds="f8",
    probability="f8",  # That an ordinary bar of a thin pair has such log odds.
    previous_close="f8",
    volume_surge="f8",
    trades_surge="f8",  # NaN where unknown, as is the next.
    takers_share="f8",
    features=("f8", len(FEATURES)),
)


@formula
def _weigh(state: Record, bar: Record, rise: float, model: PumpModel, spike: Record) -> None:
    counted = bar.trades > 0 and state.trades > 0
    takers = bar.taker_buy_volume / bar.volume
    spike.previous_close = state.close
    spike.volume_surge = bar.volume / state.volume
    spike.trades_surge = bar.trades / state.trades if counted else math.nan
    spike.takers_share = takers if 0 <= takers <= 1 else math.nan

    features = spike.features
    features[0] = 1.0
    features[1] = math.log(min(rise, _LARGEST_RISE))
    features[2] = math.log(spike.volume_surge)
    # Padded, so that three trades on a pair that has one a day are no crowd.
    features[3] = math.log((bar.trades + 1) / (state.trades + 2)) if counted else 0.0
    features[4] = takers - _USUAL_TAKERS if 0 <= takers <= 1 else 0.0
    # Organisers announce a time: within a minute of the hour or the half hour.
    features[5] = (bar.time // _MINUTE + 1) % 30 <= 2

    weights = model.with_trades if counted else model.without_trades
    spike.log_odds = 0.0
    for k in range(len(FEATURES)):
        spike.log_odds += weights[k] * features[k]
    excess = spike.log_odds - model.threshold
    spike.probability = min(model.rate * math.exp(-excess / model.mean_excess), 1.0)
    # The bounces that follow a pump belong to it.
    is_new = bar.time - state.last_pump > _HOUR or bar.high > state.last_peak
    spike.is_pump = excess >= 0 and is_new
    if spike.is_pump:
        state.last_pump, state.last_peak = bar.time, bar.high


@formula
def _learn(state: Record, bar: Record, interval: int) -> None:
    # Some sources leave out the bars without a trade. A gap beyond an hour is an outage.
    span = min(bar.time - state.last_time, _HOUR) if state.watched else interval
    span = max(span, interval)
    state.watched += span
    rate, own = span / min(state.watched, _DAY), interval / span
    state.volume += rate * (own * bar.volume - state.volume)
    state.single_priced += rate * (1 - own * (bar.high > bar.low) - state.single_priced)
    if 0 <= bar.trades < LARGEST_VALUE:
        # A source that begins to count trades starts from its first count, not from none.
        starts = state.trades == 0 and state.watched > _WARM_UP
        state.trades += (1.0 if starts else rate) * (own * bar.trades - state.trades)
    state.hour_close += span / min(state.watched, _HOUR) * (bar.close - state.hour_close)
    state.last_time, state.close = bar.time, bar.close


@kernel
def run_pump(
    states: Records, rows: Ints, candles: Records, interval: int, model: PumpModel
) -> Records:
    """Judge `candles[i]` with `states[rows[i]]`, in order. A fresh state is all zeros.

    Returns a `SPIKE` for each bar that was weighed. Bars of one to five minutes are judged.
    """
    spikes, count = np.empty(len(rows), SPIKE), 0
    for i in range(len(rows) if _MINUTE <= interval <= _LONGEST_BAR else 0):
        state, bar = states[rows[i]], candles[i]
        usable = 0 < bar.close <= bar.high < LARGEST_VALUE and 0 <= bar.volume < LARGEST_VALUE
        if not usable or (state.watched and bar.time <= state.last_time):
            continue
        surges = bar.volume >= _LEAST_SURGE * state.volume > 0 and state.single_priced >= _THIN
        if surges and state.watched >= _WARM_UP and bar.time - state.last_time <= _HOUR:
            # From the hour's level at least: the rebound from a fall is no pump.
            rise = math.log(bar.high / max(state.close, state.hour_close))
            if rise >= _LEAST_RISE:
                spikes[count].at = i
                _weigh(state, bar, rise, model, spikes[count])
                count += 1
        _learn(state, bar, interval)
    return spikes[:count]
