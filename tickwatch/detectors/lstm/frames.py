"""From a network's scale-free output to a series' own units.

A frame places a standardised forecast on the model's scale, which for prices and volumes is the
logarithm. With some chance the series rests instead: a price stays put, or nothing is traded.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Floats, Ints, Record, Records, formula, kernel, record
from tickwatch.detectors.forecast import LEVELS
from tickwatch.detectors.lstm.calibration import CALIBRATION, corrected, learn_pit, uncorrected
from tickwatch.detectors.lstm.mixture import mixture_cdf, mixture_quantile, mixture_surprisal

FRAME = record(
    centre="f8",
    scale="f8",
    grain="f8",  # Values closer than this count as tied.
    rest="f8",  # Minus infinity for a volume.
    rest_value="f8",  # The same, exactly, in the series' units.
    floor="f8",  # The lowest possible value, in the series' units.
    walked="f8",  # Steps of a random walk since the last value; else 1.
    actual="f8",  # NaN where the value is missing.
    dither="f8",
    logarithmic="?",
    ready="?",  # False while warming up.
)

Chances = NDArray[np.float32]

_LEAST_CHANCE = 1e-6
_LEAST_LEVEL = 1e-14
_LARGEST_LOG = 700.0


@formula
def _rest_chance(frame: Record, chance: float) -> float:
    # After a gap it takes a rest on every step to end in place.
    chance = chance if frame.walked == 1 else chance**frame.walked
    return min(max(chance, _LEAST_CHANCE), 1 - _LEAST_CHANCE)


@formula
def _standardise(frame: Record, x: float) -> float:
    return float((x - frame.centre) / frame.scale)


@formula
def _fill_quantiles(
    frame: Record, parts: Records, resting: float, calibration: Record, levels: Floats, out: Floats
) -> None:
    moving, below = 1 - resting, 0.0
    if frame.rest > -math.inf:
        below = moving * mixture_cdf(parts, _standardise(frame, frame.rest))
    for k in range(len(levels)):
        level = uncorrected(calibration, levels[k])
        if below <= level <= below + resting:
            out[k] = frame.rest_value
            continue
        level = (level - resting if level > below else level) / moving
        level = min(max(level, _LEAST_LEVEL), 1 - _LEAST_LEVEL)
        x = frame.centre + frame.scale * mixture_quantile(parts, level)
        out[k] = math.exp(min(x, _LARGEST_LOG)) if frame.logarithmic else max(x, frame.floor)


@formula
def _pit(frame: Record, parts: Records, resting: float) -> float:
    if frame.actual == -math.inf:
        return float(frame.dither * resting)
    rested = abs(frame.actual - frame.rest) < frame.grain / 2
    spread = (frame.rest if rested else frame.actual) + (frame.dither - 0.5) * frame.grain
    passed = frame.dither if rested else 1.0 if frame.actual > frame.rest else 0.0
    return float(passed * resting + (1 - resting) * mixture_cdf(parts, _standardise(frame, spread)))


@formula
def _judge(frame: Record, parts: Records, resting: float, calibration: Record, out: Record) -> None:
    _fill_quantiles(frame, parts, resting, calibration, LEVELS, out.quantiles)
    pit = _pit(frame, parts, resting)
    out.pit = corrected(calibration, pit)
    learn_pit(calibration, pit)
    if frame.actual == -math.inf:
        out.surprisal, out.error = -math.log(resting), 0.0
        return
    mode = 0.0
    for m in range(len(parts)):
        mode += parts[m].share * parts[m].centre
    out.error = (frame.actual - frame.centre - mode * frame.scale) / math.sqrt(frame.walked)
    if abs(frame.actual - frame.rest) < 1.5 * frame.grain:
        out.surprisal = 0.0  # No move, or one of a single tick, is never a surprise.
    else:
        surprisal = mixture_surprisal(parts, _standardise(frame, frame.actual))
        out.surprisal = surprisal - math.log(1 - resting)


@kernel
def judge(
    calibrations: Records,
    rows: Ints,
    metric: int,
    frames: Records,
    forecasts: tuple[Records, Chances],
    kept: Ints,
    scored: Records,
) -> None:
    """Score `frames[i, metric]` against its forecast, and update its series' calibration.

    It is observation `kept[i]` of `rows` and `scored`. The rest of `scored` becomes NaN.
    """
    parts, rests = forecasts
    scored.view(np.float64)[:] = math.nan
    for i in range(len(frames)):
        frame, calibration = frames[i, metric], calibrations[rows[kept[i]], metric]
        if frame.ready and not math.isnan(frame.actual):
            _judge(frame, parts[i], _rest_chance(frame, rests[i]), calibration, scored[kept[i]])


@kernel
def frame_pits(frames: Records, parts: Records, rests: Chances) -> Floats:
    """The network's own PITs, with no correction."""
    pits = np.full(len(frames), math.nan)
    for i in range(len(frames)):
        if frames[i].ready and not math.isnan(frames[i].actual):
            pits[i] = _pit(frames[i], parts[i], _rest_chance(frames[i], rests[i]))
    return pits


@kernel
def _quantiles(
    frames: Records, parts: Records, rests: Chances, calibrations: Records, levels: Floats
) -> Floats:
    out = np.empty((len(frames), len(levels)))
    for i in range(len(frames)):
        resting = _rest_chance(frames[i], rests[i])
        _fill_quantiles(frames[i], parts[i], resting, calibrations[i], levels, out[i])
    return out


@kernel
def _cdf(
    frames: Records, parts: Records, rests: Chances, calibrations: Records, value: float
) -> Floats:
    out = np.empty(len(frames))
    for i in range(len(frames)):
        frame = frames[i]
        resting = _rest_chance(frame, rests[i])
        below = resting if value >= frame.rest_value else 0.0
        if value > 0 if frame.logarithmic else value >= frame.floor:
            x = math.log(value) if frame.logarithmic else value
            below += (1 - resting) * mixture_cdf(parts[i], _standardise(frame, x))
        out[i] = corrected(calibrations[i], below)
    return out


class FramedForecast:
    """A `Forecast` with one frame, one mixture and one chance of rest for each step.

    A series' `calibration` corrects the first step, the only one that it has learned from.
    """

    def __init__(
        self, frames: Records, parts: Records, rests: Chances, calibration: Record = None
    ) -> None:
        self._frames, self._parts, self._rests = frames.copy(), parts.copy(), rests.copy()
        self._calibrations = np.zeros(len(frames), CALIBRATION)
        if calibration is not None:
            self._calibrations[0] = calibration

    def quantiles(self, levels: ArrayLike) -> Floats:
        wanted = np.array(levels, dtype=np.float64, ndmin=1)
        require(bool(((wanted > 0) & (wanted < 1)).all()), "levels must be between 0 and 1")
        return _quantiles(self._frames, self._parts, self._rests, self._calibrations, wanted)

    def cdf(self, value: float) -> Floats:
        require(not math.isnan(value), "the value must be a number")
        return _cdf(self._frames, self._parts, self._rests, self._calibrations, float(value))
