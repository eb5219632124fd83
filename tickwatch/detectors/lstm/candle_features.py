"""What the network sees of a candle. Nothing depends on the units of price or volume."""

import math

import numpy as np

from tickwatch.detectors._detector import LARGEST_VALUE
from tickwatch.detectors._kernel import Floats, Ints, Record, Records, formula, kernel, record
from tickwatch.detectors.averages import AVERAGES, ERROR_CLIP
from tickwatch.detectors.lstm.frames import FRAME
from tickwatch.detectors.lstm.inputs import WARM_UP, Prepared, Singles, learn, log_size, squash
from tickwatch.detectors.lstm.profile import PROFILE, Clock, hint_at, learn_profile
from tickwatch.detectors.models import Features
from tickwatch.detectors.ties import ROUNDING, dither, next_tick

FEATURES = Features("candles", 1)
METRICS = ("price", "volume")
PRICE, VOLUME = 0, 1
_PRICE_INPUTS, INPUTS, HINTS = 16, 24, 4

# Until a price has moved, its moves are taken to be this large.
_UNKNOWN_SCALE = 1e-3
# A bounce between bid and ask is no move, if it is this small beside the usual one.
_FINEST_GRAIN = 0.04
_LEAST_VOLUME_SCALE = 0.05
# How fast the recent high and low close in on the price.
_CHANNEL_RATE = 1 / 200

TRACKER = record(
    seen="i8",
    last_time="i8",
    last_close="f8",
    log_close="f8",
    tick="f8",
    above_trend="f8",
    below_high="f8",
    above_low="f8",
    move=AVERAGES,  # Of the returns' size, where the price moved.
    span=AVERAGES,  # Of the true range.
    still=AVERAGES,
    idle=AVERAGES,
    log_volume=AVERAGES,
    volume_miss=AVERAGES,
    short_span=PROFILE,
    long_span=PROFILE,
    short_volume=PROFILE,
    long_volume=PROFILE,
)


@formula
def _log_tick(state: Record) -> float:
    return float(min(state.tick / state.last_close, 0.5)) if state.tick > 0 else 0.0


@formula
def _price_scale(state: Record) -> float:
    if state.move.seen == 0:
        return _UNKNOWN_SCALE
    return float(max(0.9 * state.move.medium + 0.1 * state.move.slow, _log_tick(state)))


@formula
def _volume_scale(state: Record) -> float:
    miss = state.volume_miss
    return float(max(miss.slow, _LEAST_VOLUME_SCALE)) if miss.seen >= 5 else 1.0


@formula
def _frame(state: Record, gap: int, price: Record, volume: Record) -> None:
    scale = _price_scale(state)
    price.centre = price.rest = state.log_close
    price.rest_value, price.walked = state.last_close, gap
    price.scale = scale * math.sqrt(gap)
    price.grain = max(_log_tick(state), _FINEST_GRAIN * scale)
    price.ready = state.seen >= WARM_UP
    volume.centre, volume.scale = state.log_volume.medium, _volume_scale(state)
    volume.rest, volume.walked = -math.inf, 1.0
    volume.ready = state.idle.seen >= WARM_UP and state.log_volume.seen > 0
    price.logarithmic = volume.logarithmic = True


@formula
def _hint(state: Record, step: int, clock: Clock, hints: Floats) -> None:
    hints[0] = 3 * hint_at(state.short_span, clock.short, step)
    hints[1] = 2 * hint_at(state.long_span, clock.long, step)
    hints[2] = 3 * hint_at(state.short_volume, clock.short, step)
    hints[3] = 2 * hint_at(state.long_volume, clock.long, step)


@formula
def _wick(outer: float, inner: float) -> float:
    """Roughly log(outer / inner); 0 where a high or a low is missing or makes no sense."""
    return 2 * (outer - inner) / (outer + inner) if 0 < inner < outer < LARGEST_VALUE else 0.0


@formula
def _read_price(state: Record, candle: Record, frame: Record, clock: Clock, out: Floats) -> None:
    root_gap, step = math.sqrt(frame.walked), candle.time // clock.interval
    before = frame.scale / root_gap
    limit = ERROR_CLIP * before if state.move.seen >= 10 else math.inf
    change = min(max((frame.actual - frame.centre) / root_gap, -limit), limit)
    upper = _wick(candle.high, max(candle.close, state.last_close)) / root_gap
    lower = _wick(min(candle.close, state.last_close), candle.low) / root_gap
    span = min(abs(change) + upper + lower, 2 * limit)
    if abs(candle.close - state.last_close) > ROUNDING * candle.close:
        state.tick = next_tick(state.tick, candle.close - state.last_close)
        learn(state.move, abs(change))
    still = 1.0 if abs(frame.actual - frame.rest) < frame.grain / 2 else 0.0
    learn(state.still, still)
    pad = 0.3 * before
    lift = math.log((pad + span) / (pad + state.span.fast))
    learn_profile(state.short_span, clock.short, step, lift, state.seen)
    lift = math.log((pad + span) / (pad + state.span.slow))
    learn_profile(state.long_span, clock.long, step, lift, state.seen)
    learn(state.span, span)
    state.above_trend = (state.above_trend + change) * (1 - 1 / 30)
    state.below_high = max(state.below_high * (1 - _CHANNEL_RATE) - change, upper)
    state.above_low = max(state.above_low * (1 - _CHANNEL_RATE) + change, lower)
    state.last_close = candle.close

    unit = 1 / _price_scale(state)
    out[0] = squash(change * unit)
    out[1] = log_size(abs(change) * unit)
    out[2] = log_size(span * unit / 2)
    out[3] = squash(upper * unit)
    out[4] = squash(lower * unit)
    out[5] = 2 * log_size(state.move.fast * unit)
    out[6] = 2 * log_size(state.move.slow * unit)
    out[7] = 2 * log_size(state.span.fast * unit / 2)
    out[8] = 2 * log_size(state.span.medium * unit / 2)
    out[9] = still
    out[10] = 1 + math.log(0.01 + state.still.medium) / 3
    out[11] = _log_tick(state) * unit
    out[12] = squash(state.above_trend * unit / 5)
    out[13] = log_size(state.below_high * unit / 8)
    out[14] = log_size(state.above_low * unit / 8)
    out[15] = min(root_gap - 1, 3.0)


@formula
def _read_volume(state: Record, step: int, frame: Record, clock: Clock, out: Singles) -> None:
    if math.isnan(frame.actual):
        out[0] = 1.0
        return
    level, idle = state.log_volume, frame.actual == -math.inf
    learn(state.idle, 1.0 if idle else 0.0)
    if not idle:
        if level.seen:
            learn(state.volume_miss, abs(frame.actual - level.medium))
            burst, swell = frame.actual - level.fast, frame.actual - level.slow
            learn_profile(state.short_volume, clock.short, step, burst / frame.scale, state.seen)
            learn_profile(state.long_volume, clock.long, step, swell / frame.scale, state.seen)
        learn(level, frame.actual)
    scale = _volume_scale(state)
    out[1] = 1.0 if idle else 0.0
    out[2] = math.sqrt(state.idle.medium)
    out[3] = 0.0 if idle else squash((frame.actual - level.medium) / scale)
    out[4] = squash((level.fast - level.medium) / scale)
    out[5] = squash((level.slow - level.medium) / scale)
    out[6] = log_size(scale)
    out[7] = 2 * log_size(state.volume_miss.medium / scale)


@kernel
def _prepare(
    states: Records, rows: Ints, candles: Records, clock: Clock
) -> tuple[Singles, Singles, Records, Ints]:
    count = len(rows)
    inputs, hints = np.zeros((count, INPUTS), np.float32), np.zeros((count, HINTS), np.float32)
    frames, kept, n = np.zeros((count, len(METRICS)), FRAME), np.empty(count, np.int64), 0
    for i in range(count):
        state, candle = states[rows[i]], candles[i]
        if not 1 / LARGEST_VALUE < candle.close < LARGEST_VALUE:
            continue
        if state.seen and candle.time <= state.last_time:
            continue
        step, price, volume = candle.time // clock.interval, frames[n, PRICE], frames[n, VOLUME]
        gap = max(step - state.last_time // clock.interval, 1) if state.seen else 1
        _frame(state, gap, price, volume)
        _hint(state, step, clock, hints[n])
        price.dither = volume.dither = dither(step)
        price.actual = math.log(candle.close)
        volume.actual = np.log(candle.volume) if 0 <= candle.volume < LARGEST_VALUE else math.nan
        if state.seen:
            _read_price(state, candle, price, clock, inputs[n])
        _read_volume(state, step, volume, clock, inputs[n, _PRICE_INPUTS:])
        state.seen += 1
        state.last_time, state.last_close, state.log_close = candle.time, candle.close, price.actual
        kept[n] = i
        n += 1
    return inputs[:n], hints[:n], frames[:n], kept[:n]


def prepare(states: Records, rows: Ints, candles: Records, clock: Clock) -> Prepared:
    """Advance `states[rows[i]]` by `candles[i]`. One with no valid close, or late, is left out."""
    inputs, hints, frames, kept = _prepare(states, rows, candles, clock)
    return Prepared(inputs, hints, frames, kept, candles["time"][kept])


@kernel
def look_ahead(states: Records, horizon: int, clock: Clock) -> tuple[Singles, Records]:
    """The hints of the next steps of `states[0]`, and the frames of the first."""
    state = states[0]
    hints, frames = np.empty((horizon, HINTS), np.float32), np.zeros(len(METRICS), FRAME)
    _frame(state, 1, frames[PRICE], frames[VOLUME])
    for k in range(horizon):
        _hint(state, state.last_time // clock.interval + k + 1, clock, hints[k])
    return hints, frames
