"""Walk-forward quality of an AF-CA model, beside a plain market beta."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.afca import MIN_COINS, SCORE, WARM_UP, Afca
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import CandleBatch, Candles
from tickwatch.service.schema.times import duration

RATE_LEVELS = (1e-2, 1e-3, 1e-4)
# In bars: two weeks of hours.
BETA_HALF_LIFE = 336
# The first quarter of the bars only warms the models up, but no more than three days of minutes.
LONGEST_WARM_UP = 4320


@dataclass(frozen=True, slots=True)
class AfcaQuality:
    """Each R² is one minus the residuals' squares over the moves', pooled over the coins.

    `rates` holds, for each of `RATE_LEVELS`, the share of the `scored` candles with a probability
    below it, over that level: 1 is as promised.
    """

    coins: int
    scored: int
    r2: float
    r2_market_beta: float
    rates: dict[float, float]


def evaluate_afca(
    detector: Afca, basket: Sequence[Candles], *, start: int | None = None
) -> AfcaQuality:
    times, scores = score_basket(detector, basket)
    return measure(
        scores, first_judged(len(times)) if start is None else int(times.searchsorted(start))
    )


def basket_interval(basket: Sequence[Candles]) -> int:
    """The coins' one interval. Raises `InputError` if they do not make a basket."""
    if len(basket) < MIN_COINS:
        raise InputError(f"AF-CA needs at least {MIN_COINS} coins, and got {len(basket)}")
    first = basket[0]
    for coin in basket:
        if coin.interval != first.interval:
            raise InputError(
                f"a basket has one interval, but {first.symbol} has candles of "
                f"{duration(first.interval)} and {coin.symbol} of {duration(coin.interval)}"
            )
    return first.interval


def first_judged(bars: int) -> int:
    return min(bars // 4, LONGEST_WARM_UP)


def score_basket(detector: Afca, basket: Sequence[Candles]) -> tuple[Ints, Records]:
    """The bars' times, and scores as (bar, coin) from a cold start. A missing candle's are NaN."""
    interval = basket_interval(basket)
    batch = CandleBatch.of(basket)
    times, bars = np.unique(batch.rows["time"], return_inverse=True)
    scores = np.full((len(times), len(basket)), np.nan, SCORE)
    states = detector.new_states(len(basket))
    scores[bars, batch.owners] = detector.step(states, batch.owners, batch.rows, interval)
    return times, scores


def measure(scores: Records, start: int) -> AfcaQuality:
    """Judge the bars from `start` on. A move without a fit counts as unexplained."""
    moves, probabilities = scores["move"], scores["probability"][start:]
    probabilities = probabilities[~np.isnan(probabilities)]
    if not len(probabilities):
        raise InputError(
            f"AF-CA scored nothing: {MIN_COINS} coins must trade together for over {WARM_UP} bars"
        )
    return AfcaQuality(
        coins=scores.shape[1],
        scored=len(probabilities),
        r2=explained(moves[start:], scores["fit"][start:]),
        r2_market_beta=explained(moves[start:], market_beta_fits(moves)[start:]),
        rates={level: float(np.mean(probabilities < level)) / level for level in RATE_LEVELS},
    )


def explained(moves: Floats, fits: Floats) -> float:
    total = float(np.nansum(moves**2))
    return 1 - float(np.nansum((moves - np.nan_to_num(fits)) ** 2)) / total if total else 0.0


def market_beta_fits(moves: Floats) -> Floats:
    """The peer: the other coins' mean move, times a beta on it from the bars before."""
    present, known = ~np.isnan(moves), np.nan_to_num(moves)
    count = np.maximum(present.sum(axis=1, keepdims=True) - 1, 1)
    others = (known.sum(axis=1, keepdims=True) - known) / count * present

    def mean_before(values: Floats) -> Floats:
        table = pl.DataFrame(values, orient="row")
        return table.select(pl.all().ewm_mean(half_life=BETA_HALF_LIFE).shift()).to_numpy()

    cross, square = mean_before(known * others), mean_before(others**2)
    fits: Floats = others * np.divide(cross, square, out=np.zeros_like(cross), where=square > 0)
    return fits
