"""Lookout's tail over surprisals, which a young series shares with the other young ones."""

import math

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.shape import shape_cdf
from tickwatch.detectors.tail import TAIL, learn_tail, start_tail, tail_probability

_SHARE = 0.05
_MEMORY = 500.0  # In excesses.
_PRIOR_EXCESSES = 10
# A series adds to the pool, and leans on it less and less, until it has this many surprisals.
_GROWN = 1000

RARITY = record(seen="i8", tail=TAIL)


@formula
def surprisal_of(shape: Record, size: float) -> float:
    """Minus the log of the chance of an error this far out, on its own side of the median."""
    # Far out, 1 - cdf would round to 0, so the shape's power tail is carried on by hand.
    near = min(max(size, -100.0), 100.0)
    below = shape_cdf(shape, near)
    further = 4 * math.log(size / near) if size != near else 0.0
    return further - math.log(2 * min(below, 1 - below))


@formula
def _log_chance(rarity: Record, surprisal: float) -> float:
    tail = rarity.tail
    if rarity.seen == 0:
        # Under a true forecast, surprisals are exponential. Real ones have a longer tail.
        start_tail(tail, -math.log(_SHARE), 1.2, _SHARE)
        tail.excesses = _PRIOR_EXCESSES
    if surprisal > tail.threshold:
        return math.log(tail_probability(tail, surprisal))
    return math.log(tail.share) * surprisal / tail.threshold if surprisal > 0 else 0.0


@formula
def _learn(rarity: Record, surprisal: float) -> None:
    rarity.seen += 1
    rate = 1 / min(rarity.seen + _PRIOR_EXCESSES / _SHARE, 5 * _MEMORY)
    # Ties can leave a series with no surprises at all, which must not make the next tick a marvel.
    if surprisal > rarity.tail.threshold or rarity.tail.threshold > 2:
        learn_tail(rarity.tail, surprisal, _SHARE, rate, _MEMORY)


@formula
def judge_rarity(own: Record, pool: Record, surprisal: float) -> float:
    """The chance of a surprisal at least this high, judged before it is learned."""
    log_chance = _log_chance(own, surprisal)
    if own.seen < _GROWN:
        log_chance += (1 - own.seen / _GROWN) * (_log_chance(pool, surprisal) - log_chance)
        _learn(pool, surprisal)
    _learn(own, surprisal)
    return math.exp(log_chance)
