"""The AF-CA detector: which coins moved by themselves, and how rare that is."""

import math
from pathlib import Path

import numpy as np

from tickwatch.detectors._detector import require
from tickwatch.detectors._kernel import Floats, Ints, Records, kernel, record
from tickwatch.detectors.afca.features import COIN, basket_inputs
from tickwatch.detectors.afca.inputs import FEATURES, INPUTS
from tickwatch.detectors.afca.sequences import run_sequences
from tickwatch.detectors.lookout import LOOKOUT, LookoutSettings, lookout_step
from tickwatch.detectors.models import ModelError, load_model
from tickwatch.detectors.student import student_surprisal

KIND = "afca"
SCORE = record(move="f8", fit="f8", scale="f8", probability="f8")

# A residual over its scale is close to a Student t with this many degrees of freedom.
DEGREES_OF_FREEDOM = 6.0
# Stored tails were fitted to surprisals in this unit.
_SCORE_UNIT = 2 / (DEGREES_OF_FREEDOM + 1)
# In bars with trades: the first fit comes after `FIT_AGE`, the first probability after `WARM_UP`.
FIT_AGE, WARM_UP = 60, 300
_TAIL = LookoutSettings(warm_up=WARM_UP - FIT_AGE)
# A pegged pair's largest residuals are still rounding, however they rank among its others.
_ORDINARY_SCALES, _ORDINARY = 1.0, 0.3
# The network widens its scale as a coin falls, so a long collapse would stop looking unusual.
_MOST_CALMS = 2.0
# Candles worked on at once, which bounds the memory that a long replay takes.
_CHUNK = 32_768


class Afca:
    """Explains each coin's return by the other coins', and scores what is left.

    One model serves any basket of five or more coins. It says nothing about a move that the whole
    basket makes, and fails when most of a small basket breaks away at once. After Inzirillo and
    De Villelongue, "An Attention Free Conditional Autoencoder for Anomaly Detection in
    Cryptocurrencies".

    Raises `ModelError` if the model is damaged, of another kind or trained on other features.
    """

    def __init__(self, model_path: Path) -> None:
        self.card, self._network = load_model(model_path, kind=KIND, features=FEATURES)
        try:
            size = self.card.setting("memory", int)
            self._try_out(size)
        except ValueError as error:
            raise ModelError(f"{model_path.name}: {error}") from None
        self.state_dtype = record(coin=COIN, lookout=LOOKOUT, memory=("f4", (size,)))

    def new_states(self, count: int) -> Records:
        """States for coins that have not been seen yet: all zeros."""
        return np.zeros(count, self.state_dtype)

    def step(self, states: Records, rows: Ints, candles: Records, interval: int) -> Records:
        """Score whole bars, advancing `states[rows[i]]` by `candles[i]`.

        Candles have the fields time, open, high, low, close and volume, and come in any order.
        One with no usable close, or no newer than its coin's last, is ignored.

        Returns a record for each candle:
            move: The coin's log return.
            fit: The log return that the other coins imply.
            scale: The scale of `move - fit`, as a Student t's, given all but the coin's own move.
            probability: The chance, per bar, of a residual this large.

        `move` is NaN across a gap. The others are too, and also while the coin is warming up and
        in a bar with fewer than five coins.
        """
        require(len(rows) == len(candles), "there must be one row for each candle")
        require(states.dtype == self.state_dtype, "the states belong to another model")
        require(bool(((rows >= 0) & (rows < len(states))).all()), "a row is outside the states")
        order = _in_time_order(rows, candles["time"])
        used, owners = np.unique(rows[order], return_inverse=True)
        coins, tails, memory = (states[name][used] for name in ("coin", "lookout", "memory"))

        scores = np.full(4 * len(candles), np.nan).view(SCORE)
        for part in _whole_bars(candles["time"][order]):
            at = order[part]
            inputs = basket_inputs(coins, owners[part], candles[at], interval)
            fits, scales = run_sequences(self._network, memory, owners[part], inputs)
            scores[at] = _score(tails, owners[part], inputs, fits, scales, _TAIL)

        states["coin"][used], states["lookout"][used], states["memory"][used] = coins, tails, memory
        return scores

    def _try_out(self, size: int) -> None:
        memory = np.zeros((1, size), np.float32)
        run_sequences(self._network, memory, np.zeros(1, np.int64), np.zeros(1, INPUTS))


def _in_time_order(rows: Ints, times: Ints) -> Ints:
    """The candles' positions by time, without a coin's repeats."""
    order = np.lexsort((rows, times))
    fresh = np.ones(len(order), bool)
    fresh[1:] = (np.diff(times[order]) != 0) | (np.diff(rows[order]) != 0)
    return order[fresh]


def _whole_bars(times: Ints) -> list[slice]:
    starts = np.unique(np.searchsorted(times, times[::_CHUNK]))
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(times)], strict=False)]


@kernel
def _score(
    tails: Records,
    rows: Ints,
    inputs: Records,
    fits: Floats,
    scales: Floats,
    settings: LookoutSettings,
) -> Records:
    scores = np.empty(len(rows), SCORE)
    for i in range(len(rows)):
        given, score = inputs[i], scores[i]
        score.move = given.move
        score.fit = score.scale = score.probability = math.nan
        if math.isnan(given.unit) or given.age < FIT_AGE:
            continue
        score.fit = fits[i] * given.unit
        score.scale = max(min(scales[i] * given.unit, _MOST_CALMS * given.calm), given.tick / 2)
        # Up to a tick of a residual is rounding, and a pair that did not trade did not move.
        excess = max(abs(given.move - score.fit) - given.tick, 0.0) * (not given.idle)
        # The t's surprisal has an exponential tail, which is where a young tail's fit starts.
        surprisal = student_surprisal(DEGREES_OF_FREEDOM, excess / score.scale) * _SCORE_UNIT
        score.probability = lookout_step(tails[rows[i]], surprisal, settings)
        if excess < _ORDINARY_SCALES * score.scale and score.probability < _ORDINARY:
            score.probability = _ORDINARY
    return scores
