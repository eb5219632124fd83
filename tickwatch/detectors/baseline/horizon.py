"""Forecasts for any number of steps ahead, and the audit that corrects their bands' width."""

import math

import numpy as np

from tickwatch.detectors._kernel import Floats, Record, Records, formula, kernel
from tickwatch.detectors.baseline.predictive import Predictive, predictive_cdf, predictive_quantile
from tickwatch.detectors.baseline.settings import BaselineSettings
from tickwatch.detectors.baseline.state import AUDITED_HORIZONS, Phase, blend, expected, phase_of
from tickwatch.detectors.shape import shape_cdf
from tickwatch.detectors.ties import ROUNDING

# Past this many steps every fading part has settled, and variance grows in a straight line.
SETTLED = 1000
_LEAST_FACTOR = 0.3
# Its pause of 92 steps makes each audit's cycle share few factors with the hour and the day.
_MATURE_AUDIT = 552
# Until a series has moved, its moves are taken to be this share of its value.
_UNKNOWN_SCALE = 1e-3
_LEAST_VOLUME_SCALE = 0.03  # Of its logarithm. A volume has no tick to rest on.


@formula
def _least_scale(state: Record, settings: BaselineSettings) -> float:
    unit = 1.0 if settings.logarithmic else max(abs(state.last_value), 1e-100)
    if state.size.slow == 0:
        return _UNKNOWN_SCALE * unit
    if settings.rests_at_zero:
        return _LEAST_VOLUME_SCALE
    tick = min(state.tick / state.last_value, 1.0) if settings.logarithmic else state.tick
    return float(max(tick, ROUNDING * unit))


@formula
def _predictive(
    state: Record, centre: float, scale: float, rest_chance: float, settings: BaselineSettings
) -> Predictive:
    if settings.rests_at_zero:
        return Predictive(centre, scale, rest_chance, 0.0, 0.0)
    if settings.symmetric:
        return Predictive(centre, scale, rest_chance, state.last_value, 0.5)
    rest = math.log(state.last_value) if settings.logarithmic else state.last_value
    below = shape_cdf(state.shape, (rest - centre) / scale)
    return Predictive(centre, scale, rest_chance, state.last_value, below)


@formula
def seasonal_effect(state: Record, phase: Phase, settings: BaselineSettings) -> tuple[float, float]:
    """What the seasons add to the mean, and what they multiply the scale by."""
    season = float(state.season.long[phase.long_slot] + state.season.short[phase.short_slot])
    return (0.0, max(1 + season, _LEAST_FACTOR)) if settings.seasonal_scale else (season, 1.0)


@formula
def next_predictive(
    state: Record, shift: float, factor: float, settings: BaselineSettings
) -> Predictive:
    centre = state.mean.level + state.mean.burst + state.mean.swell + shift
    scale = max(expected(state.size, settings) * factor, _least_scale(state, settings))
    return _predictive(state, centre, scale, expected(state.rest, settings), settings)


@formula
def _stretch(state: Record, horizon: int) -> float:
    """The audits' correction, interpolated between their horizons."""
    near, near_log = 1, 0.0
    for k in range(len(AUDITED_HORIZONS)):
        far, far_log = AUDITED_HORIZONS[k], state.audits[k].log_stretch
        if horizon <= far:
            return math.exp(near_log + (far_log - near_log) * (horizon - near) / (far - near))
        near, near_log = far, far_log
    return math.exp(near_log)


@kernel
def predictive_at(state: Record, horizon: int, s: BaselineSettings) -> Predictive:
    """The distribution `horizon` steps ahead, with every error between at its expected size."""
    shift, factor = seasonal_effect(state, phase_of(state.last_step + horizon, s), s)
    if horizon == 1:
        return next_predictive(state, shift, factor, s)
    mean, size = state.mean, state.size
    level, trend, burst, swell = mean.level, mean.trend, mean.burst, mean.swell
    fast, medium, slow = size.fast, size.medium, size.slow
    # What is left of one error after each further step, part by part.
    in_level, in_trend, in_burst, in_swell = s.level_gain, s.trend_gain, s.burst_gain, s.swell_gain
    scale = blend(fast, medium, slow, s)
    power, carried, echo = scale**2, 1.0, 0.0
    steps = min(horizon, SETTLED)
    for _ in range(1, steps):
        trend, in_trend = trend * s.trend_damping, in_trend * s.trend_damping
        level, in_level = level + trend, in_level + in_trend
        burst, in_burst = burst * s.burst_damping, in_burst * s.burst_damping
        swell, in_swell = swell * s.swell_damping, in_swell * s.swell_damping
        echo = (in_level + in_burst + in_swell) ** 2
        carried += echo
        fast += s.fast_rate * (scale - fast)
        medium += s.medium_rate * (scale - medium)
        scale = blend(fast, medium, slow, s)
        power += scale**2
    carried += echo * (horizon - steps)

    rest_chance = expected(state.rest, s)
    if not s.rests_at_zero:
        # Only the steps that move add variance, and it takes a rest on each to end in place.
        still = rest_chance**horizon
        carried = max(1.0, carried * (1 - rest_chance) / (1 - still))
        rest_chance = still
    if s.seasonal_scale:
        # Over several steps the short cycle evens out, and the long one acts from its midpoint.
        midway = phase_of(state.last_step + (horizon + 1) // 2, s)
        factor = max(1 + state.season.long[midway.long_slot], _LEAST_FACTOR)
    scale = max(math.sqrt(power / steps) * factor, _least_scale(state, s))
    scale *= math.sqrt(carried) * _stretch(state, horizon)
    return _predictive(state, level + burst + swell + shift, scale, rest_chance, s)


@formula
def audit_bands(state: Record, settings: BaselineSettings) -> None:
    """Check the bands that are due against the last value, and open the next ones."""
    now = state.last_step
    state.next_audit = now + SETTLED
    for k in range(len(AUDITED_HORIZONS)):
        audit = state.audits[k]
        if audit.open and now >= audit.due:
            if now == audit.due:
                audit.checked = min(audit.checked + 1, _MATURE_AUDIT)
                missed = not audit.low <= state.last_value <= audit.high
                change = (missed - 0.1) * 4 / (audit.checked + 40)
                audit.log_stretch = min(max(audit.log_stretch + change, -2.0), 2.0)
            # The longer its record, the less one check matters, so checks become rarer.
            audit.open, audit.due = False, now + audit.checked // 6
        if not audit.open and (now >= audit.due or audit.checked == 0):
            predictive = predictive_at(state, AUDITED_HORIZONS[k], settings)
            audit.open, audit.due = True, now + AUDITED_HORIZONS[k]
            audit.low = predictive_quantile(predictive, state.shape, 0.05, settings.logarithmic)
            audit.high = predictive_quantile(predictive, state.shape, 0.95, settings.logarithmic)
        state.next_audit = min(state.next_audit, audit.due)


@kernel
def quantiles_ahead(
    states: Records, horizon: int, levels: Floats, settings: BaselineSettings
) -> Floats:
    state = states[0]
    quantiles = np.empty((horizon, len(levels)))
    for step in range(horizon):
        predictive = predictive_at(state, step + 1, settings)
        for k in range(len(levels)):
            quantiles[step, k] = predictive_quantile(
                predictive, state.shape, levels[k], settings.logarithmic
            )
    return quantiles


@kernel
def cdf_ahead(states: Records, horizon: int, value: float, settings: BaselineSettings) -> Floats:
    state = states[0]
    chances = np.empty(horizon)
    for step in range(horizon):
        predictive = predictive_at(state, step + 1, settings)
        chances[step] = predictive_cdf(predictive, state.shape, value, settings.logarithmic)
    return chances
