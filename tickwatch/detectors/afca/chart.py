"""A coin's characteristics from its own candles, made scale-free so that coins compare."""

import math

from tickwatch.detectors._kernel import Floats, Record, formula, record
from tickwatch.detectors.afca.indicators import (
    HURST,
    INDICATORS,
    PERIOD,
    close_before,
    hurst_exponent,
    true_range,
    update_hurst,
    update_indicators,
)

# SMA, DEMA, CCI, A/D, ATR and the Hurst exponent.
TRAITS = 6
# The tick creeps up between sightings, so that it follows an exchange that coarsens it.
TICK_GROWTH = 1.001
# Differences below this share of the price are rounding, not ticks.
ROUNDING = 1e-9
LARGEST_RATIO = 8.0

CHART = record(
    time="i8",
    indicators=INDICATORS,
    hurst=HURST,
    tick="f8",
    mean_ad="f8",
    mean_volume="f8",
    last_range="f8",
    last_volume="f8",
)


@formula
def _ratio(value: float, usual: float) -> float:
    return min(value / usual, LARGEST_RATIO) if usual > 0 else 1.0


@formula
def relative_range(chart: Record, candle: Record) -> float:
    return _ratio(true_range(chart.indicators, candle), chart.indicators.atr)


@formula
def relative_tick(chart: Record) -> float:
    return float(chart.tick / close_before(chart.indicators, 1))


@formula
def _update_tick(chart: Record, candle: Record) -> None:
    """The tick is the smallest recent step between two prices."""
    previous = close_before(chart.indicators, 1)
    chart.tick *= TICK_GROWTH if candle.close != previous else 1.0
    for other in (previous, candle.open, candle.high, candle.low):
        step = abs(candle.close - other)
        if step > ROUNDING * candle.close and (chart.tick == 0 or step < chart.tick):
            chart.tick = step


@formula
def update_chart(chart: Record, candle: Record) -> None:
    volume = candle.volume if math.isfinite(candle.volume) else 0.0
    if chart.indicators.seen > 0:
        _update_tick(chart, candle)
        chart.last_range = relative_range(chart, candle)
        chart.last_volume = _ratio(volume, chart.mean_volume)
    update_hurst(chart.hurst, chart.indicators, candle.close)
    update_indicators(chart.indicators, candle)
    rate = 1 / min(chart.indicators.seen, PERIOD)
    chart.mean_ad += rate * (chart.indicators.ad - chart.mean_ad)
    chart.mean_volume += rate * (volume - chart.mean_volume)
    chart.time = candle.time


@formula
def write_traits(chart: Record, traits: Floats, at: int) -> None:
    """Fill `traits[:, at]`. Raw averages would only rank coins by the units of their prices."""
    state = chart.indicators
    close = close_before(state, 1)
    atr = max(state.atr, ROUNDING * close)
    traits[0, at] = (close - state.sma) / atr
    traits[1, at] = (close - state.dema) / atr
    traits[2, at] = state.cci
    traits[3, at] = (state.ad - chart.mean_ad) / chart.mean_volume if chart.mean_volume > 0 else 0
    traits[4, at] = atr / close
    traits[5, at] = hurst_exponent(chart.hurst)
