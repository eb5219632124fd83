"""Learning from candles: minutes as they close, or hours to warm up."""

import math

import numpy as np

from tickwatch.detectors._kernel import Ints, Record, Records, formula, kernel
from tickwatch.detectors.horizon.audit import audit_hour
from tickwatch.detectors.horizon.model import RANGE_PER_SIZE
from tickwatch.detectors.horizon.profile import calendar_effect, learn_hour
from tickwatch.detectors.horizon.state import HORIZON, MINUTE_SPANS, SPANS
from tickwatch.detectors.horizon.weights import shipped

_SMALLEST, _LARGEST = 1e-100, 1e100
# An hour with fewer bars is not learned from.
_LEAST_MINUTES = 30
# No single bar, such as a bad print, counts for more than this many usual ones.
_LARGEST_RATIO = 100.0
_RATES = 1 / MINUTE_SPANS


@formula
def _share(high: float, low: float) -> float:
    """The log of their ratio, to within 1% up to a ratio of 1.4, and never beyond 2."""
    return 2 * (high - low) / (high + low)


@formula
def _learn_move(minutes: Record, size: float, change: float, length: int) -> None:
    usual = max(minutes.size[1], minutes.size[SPANS - 1])
    if minutes.seen > 60 and size > _LARGEST_RATIO * usual > 0:
        size, change = _LARGEST_RATIO * usual, change * _LARGEST_RATIO * usual / size
    minutes.seen += length
    young = 1 / minutes.seen
    for k in range(SPANS):
        minutes.size[k] += min(length * max(_RATES[k], young), 1.0) * (size - minutes.size[k])
        minutes.trend[k] += min(length * _RATES[k], 1.0) * (change - minutes.trend[k])


@formula
def _learn_volume(minutes: Record, volume: float, effect: float) -> None:
    minutes.reported += 1
    minutes.idle += max(_RATES[SPANS - 1], 1 / minutes.reported) * ((volume == 0) - minutes.idle)
    if volume > 0:
        minutes.traded += 1
        value, young = math.log(volume) - effect, 1 / minutes.traded
        distance = abs(value - minutes.log_volume[1]) if minutes.traded > 1 else 1.0
        minutes.scatter += max(_RATES[SPANS - 1], young) * (distance - minutes.scatter)
        for k in range(SPANS):
            minutes.log_volume[k] += max(_RATES[k], young) * (value - minutes.log_volume[k])


@formula
def _start_hour(state: Record, weights: Record, number: int, price: float) -> None:
    hour, history = state.hour, state.history
    hour.number, hour.high, hour.low, hour.reported, hour.volume = number, price, price, 0, 0.0
    hour.per_size = math.exp(-calendar_effect(history.range, weights.range_calendar, number))
    hour.volume_effect = calendar_effect(history.volume, weights.volume_calendar, number)


@formula
def _end_hour(state: Record, weights: Record, last_volume: float) -> None:
    hour, history = state.hour, state.history
    if hour.number >= history.next_hour:
        history.next_hour = hour.number + 1
        if hour.minutes >= _LEAST_MINUTES:
            spread = _share(hour.high, hour.low) * math.sqrt(60 / hour.minutes)
            learn_hour(history.range, weights.range_calendar, hour.number, spread)
        if hour.reported >= _LEAST_MINUTES:
            volume = hour.volume / hour.reported
            learn_hour(history.volume, weights.volume_calendar, hour.number, volume)
        audit_hour(state, weights, last_volume)
    hour.minutes = 0


@formula
def _learn_bar(state: Record, weights: Record, candle: Record, minute: int, length: int) -> None:
    minutes, hour, close = state.minutes, state.hour, candle.close
    # A move across a gap belongs to no one bar.
    start = minutes.close if minutes.seen > 0 and minute == minutes.last + 1 else close
    high = max(start, close, candle.high if candle.high < _LARGEST else close)
    low = min(start, close, candle.low if candle.low > _SMALLEST else close)
    if hour.minutes == 0:
        _start_hour(state, weights, minute // 60, close)
    hour.minutes += length
    hour.high, hour.low = max(hour.high, high), min(hour.low, low)

    spread, change = _share(high, low) * hour.per_size, _share(close, start) * hour.per_size
    size = (spread + abs(change)) / 2 if length == 1 else spread / RANGE_PER_SIZE
    _learn_move(minutes, size, change / length, length)
    minutes.last, minutes.close = minute + length - 1, close
    if 0 <= candle.volume < _LARGEST:
        hour.reported += length
        hour.volume += candle.volume
        if length == 1:
            effect = hour.volume_effect + weights.volume_by_minute[minute % 60]
            _learn_volume(minutes, candle.volume, effect)


@kernel
def learn_bars(
    states: Records, rows: Ints, candles: Records, length: int, weights: Records
) -> None:
    """Advance `states[rows[i]]` by `candles[i]`, a bar of `length` minutes, in order."""
    fitted = weights[0]
    for i in range(len(rows)):
        state, candle = states[rows[i]], candles[i]
        minute = candle.time // 60_000
        repeated = state.minutes.seen > 0 and minute <= state.minutes.last
        if repeated or not _SMALLEST < candle.close < _LARGEST:
            continue
        # An hour ends with its last minute or, if that never came, before the next bar. The loop
        # lets both share one compiled copy of `_end_hour`.
        for learned in range(2):
            if learned:
                _learn_bar(state, fitted, candle, minute, length)
            upcoming = minute + learned * length
            if state.hour.minutes > 0 and upcoming // 60 > state.hour.number:
                _end_hour(state, fitted, candle.volume)


def run_horizon(states: Records, rows: Ints, candles: Records) -> None:
    """Advance `states[rows[i]]` by the one-minute candle `candles[i]`, in order.

    A candle has `time` (Unix ms), `high`, `low`, `close` and `volume`. One without a valid close,
    or not newer than its symbol's last, is skipped. The result does not depend on batching.
    """
    learn_bars(states, rows, candles, 1, shipped())


def prime(states: Records, row: int, candles: Records) -> None:
    """Warm `states[row]` up from closed hourly candles, in rising time.

    It may come before or after the symbol's first minutes, and overlap them. A state that has
    already learned from as many hours is left as it is.
    """
    warm = np.zeros(1, HORIZON)
    learn_bars(warm, np.zeros(len(candles), np.int64), np.array(candles), 60, shipped())
    history = states["history"]
    if warm["history"]["range"]["seen"][0] > history["range"]["seen"][row]:
        history[row] = warm["history"][0]
        states["audits"]["start"][row] = 0
