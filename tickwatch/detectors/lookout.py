"""Lookout: how rare a surprise is, from an extreme-value fit to the surprises before it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tickwatch.detectors._detector import LARGEST_VALUE, Detector, as_series, require
from tickwatch.detectors._kernel import (
    Flags,
    Floats,
    Ints,
    Record,
    Records,
    extended,
    formula,
    kernel,
    record,
)
from tickwatch.detectors.rate import RATE, Prior, RateSettings, rate_step
from tickwatch.detectors.tail import TAIL, learn_tail, start_tail, tail_probability

TAIL_SHARE = 0.05
_LEAST_SHARE = 0.002
# Quantiles at 5%, 10%, ... 95% give ordinary scores a probability too. The first 19 scores,
# sorted, are their first estimates.
MARKERS = 19
# No alert rests on them, so once settled they learn from a sample. 7 divides no hour or day.
_BODY_YOUTH, _BODY_STRIDE = 2000, 7

LOOKOUT = record(seen="i8", spread="f8", above_median="f8", markers=("f8", MARKERS), tail=TAIL)
LOOKOUT_RATES = record(ordinary=RATE, release=RATE)
CALIBRATED_LOOKOUT = extended(LOOKOUT, rates=LOOKOUT_RATES)

# The Pareto fit keeps its promise down to about this level, so only the slope beyond is learned.
_ORDINARY = RateSettings(3e-4, Prior(1.0, math.inf, math.inf), Prior(1.2, 60.0, 2000.0))
# Scores that need not be a market's start with no correction.
_ANY_SCORES = _ORDINARY._replace(slope=_ORDINARY.slope._replace(value=1.0))
# The priors are those of BTC, ETH and SUI from 2021 to 2024.
_RELEASE = RateSettings(0.02, Prior(4.0, 4.0, 20.0), Prior(2.3, 20.0, 300.0))


class LookoutSettings(NamedTuple):
    warm_up: int = 500
    memory: float = 2000.0


@formula
def _start(state: Record, score: float) -> None:
    markers, at = state.markers, state.seen
    while at > 0 and markers[at - 1] > score:
        markers[at] = markers[at - 1]
        at -= 1
    markers[at] = score
    if state.seen == MARKERS - 1:
        state.spread = (markers[MARKERS - 2] - markers[1]) / 4
        state.above_median = 0.5
        start_tail(state.tail, markers[MARKERS - 1], state.spread, TAIL_SHARE)


@formula
def _body_probability(state: Record, score: float) -> float:
    markers = state.markers
    below = 0
    for k in range(MARKERS):
        below += markers[k] < score
    if below == 0:
        return 1.0
    lower = markers[below - 1]
    upper = markers[below] if below < MARKERS - 1 else state.tail.threshold
    between = min(max((score - lower) / (upper - lower), 0.0), 1.0) if upper > lower else 0.0
    return float(max(1 - (below + between) * TAIL_SHARE, TAIL_SHARE))


@formula
def _learn_body(state: Record, score: float, rate: float) -> None:
    markers = state.markers
    median = markers[MARKERS // 2]
    usual = max(state.spread, state.tail.scale)
    distance = min(abs(score - median), 10 * usual) if usual > 0 else abs(score - median)
    step = 4 * rate * state.spread
    state.spread += rate * (distance - state.spread)
    for k in range(MARKERS):
        level = (k + 1) * TAIL_SHARE
        markers[k] = min(max(score, markers[k] - step * (1 - level)), markers[k] + step * level)


@formula
def _probability(state: Record, score: float, settings: LookoutSettings) -> float:
    if not abs(score) < LARGEST_VALUE or state.seen < max(settings.warm_up, MARKERS):
        return math.nan
    if score > state.tail.threshold:
        return tail_probability(state.tail, score)
    return _body_probability(state, score)


@formula
def lookout_step(state: Record, score: float, settings: LookoutSettings) -> float:
    """The chance of a score at least this high, judged before the score is learned."""
    if not abs(score) < LARGEST_VALUE:
        return math.nan
    probability = _probability(state, score, settings)
    if state.seen < MARKERS:
        _start(state, score)
    else:
        # The threshold follows a change sooner than the fit does: it has more data to go on.
        rate = 1 / min(state.seen + 1.0, 5 * settings.memory)
        if state.seen < _BODY_YOUTH:
            _learn_body(state, score, rate)
        elif state.seen % _BODY_STRIDE == 0:
            _learn_body(state, score, rate * _BODY_STRIDE)
        state.above_median += rate * ((score > state.markers[MARKERS // 2]) - state.above_median)
        # Where nearly all scores tie, the tail is the upper part of the others. A threshold on
        # the tie would give the fit a gap and then a hump, which is no Pareto.
        share = min(max(state.above_median / 2, _LEAST_SHARE), TAIL_SHARE)
        learn_tail(state.tail, score, share, rate, settings.memory)
    state.seen += 1
    return probability


@kernel
def run_lookout(states: Records, rows: Ints, scores: Floats, settings: LookoutSettings) -> Floats:
    """Score `scores[i]` with `states[rows[i]]`, in order. A fresh state is all zeros."""
    probabilities = np.empty(len(rows))
    for i in range(len(rows)):
        probabilities[i] = lookout_step(states[rows[i]], scores[i], settings)
    return probabilities


def release_minutes(times: Ints) -> Flags:
    """Which bars open at 12:30 or 13:30 UTC on a weekday, given their times in Unix ms.

    US figures come out at 8:30 in New York, which is one of these. In summer the other is the
    stock market's open. Most such minutes are calm, and a few move as no other minute does.
    """
    releases = np.zeros(len(times), np.bool_)
    half_past = np.flatnonzero(times % 3_600_000 == 1_800_000)
    days, hours = np.divmod(times[half_past] // 3_600_000, 24)
    releases[half_past] = ((hours == 12) | (hours == 13)) & ((days + 3) % 7 < 5)
    return releases


@formula
def calibrated_step(
    state: Record, rates: Record, score: float, release: bool, settings: LookoutSettings
) -> float:
    """`lookout_step` with its far tail corrected by the `LOOKOUT_RATES` in `rates`.

    A release minute's probability is among such minutes alone. They stay out of the fit, where
    they would make every other minute look less rare than it is.
    """
    if release:
        return rate_step(rates.release, _probability(state, score, settings), _RELEASE)
    return rate_step(rates.ordinary, lookout_step(state, score, settings), _ORDINARY)


@kernel
def run_calibrated_lookout(
    states: Records, rows: Ints, scores: Floats, releases: Flags, settings: LookoutSettings
) -> Floats:
    """`run_lookout` with calibration, for states of type `CALIBRATED_LOOKOUT`."""
    probabilities = np.empty(len(rows))
    for i in range(len(rows)):
        state = states[rows[i]]
        probabilities[i] = calibrated_step(state, state.rates, scores[i], releases[i], settings)
    return probabilities


@kernel
def _run_on_any_scores(states: Records, scores: Floats, settings: LookoutSettings) -> Floats:
    state, probabilities = states[0], np.empty(len(scores))
    for i in range(len(scores)):
        fitted = lookout_step(state, scores[i], settings)
        probabilities[i] = rate_step(state.rates.ordinary, fitted, _ANY_SCORES)
    return probabilities


def conditional_probability(probabilities: Floats) -> Floats:
    """The slides' form of lookout's probabilities: given that the score is in the top 5%."""
    return np.minimum(probabilities / TAIL_SHARE, 1.0)


class Lookout(Detector):
    """Turns scores, higher for more unusual, into probabilities that keep their promise.

    A result below 0.001 comes once in 1,000 scores, whatever their distribution. It fails where
    that distribution changes faster than `memory` forgets, so give it surprisals or standardised
    errors, not raw prices. After Hyndman, "Probabilistic forecasts for anomaly detection" (2024).

    Args:
        warm_up: Scores to see before the first probability.
        memory: About how many of the latest excesses over the 95% quantile the fit reflects.

    >>> noise = np.random.default_rng(0).exponential(size=200_000)
    >>> lookout = Lookout()
    >>> print(f"{np.mean(lookout.update(noise) < 0.001):.3f}")
    0.001
    >>> bool(lookout.update(25.0)[0] < 1e-6)
    True
    """

    _settings_type = LookoutSettings

    def __init__(self, *, warm_up: int = 500, memory: float = 2000) -> None:
        require(warm_up >= MARKERS, f"warm_up must be at least {MARKERS}")
        require(100 <= memory < math.inf, "memory must be finite and at least 100")
        settings = LookoutSettings(int(warm_up), float(memory))
        super().__init__(settings, np.zeros(1, CALIBRATED_LOOKOUT))

    def update(self, scores: ArrayLike, *, times: ArrayLike | None = None) -> Floats:
        """One probability per score; NaN while warming up and for a score that is not finite.

        For a market's minutes, give their open `times` in Unix ms, with every call. The promise
        then also holds in the minutes when US figures are published.
        """
        rows, series = as_series(scores)
        if times is None:
            return _run_on_any_scores(self._states, series, self._settings)
        when = np.array(times, dtype=np.int64, ndmin=1)
        require(when.shape == series.shape, "there must be one time per score")
        releases = release_minutes(when)
        return run_calibrated_lookout(self._states, rows, series, releases, self._settings)

    @property
    def tail(self) -> tuple[float, float, float]:
        """The fitted threshold, scale and shape."""
        tail = self._states["tail"][0]
        return float(tail["threshold"]), float(tail["scale"]), float(tail["shape"])

    @staticmethod
    def _state_type(settings: LookoutSettings) -> np.dtype[np.void]:
        return CALIBRATED_LOOKOUT
