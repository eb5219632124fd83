"""Lookout's tail over distances, which a young series shares with the other young ones."""

import math

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.general.surprise import surprisal_of
from tickwatch.detectors.tail import TAIL, learn_tail, start_tail, tail_probability

_SHARE = 0.05
_LOWEST_THRESHOLD, _LOWEST_SHARE = 1.5, 0.002
_MEMORY = 500.0  # In excesses.
_PRIOR_THRESHOLD, _PRIOR_SCALE, _PRIOR_SHAPE, _PRIOR_EXCESSES = 2.8, 0.8, 0.15, 4
# A series leans on the pool less and less, until it has this many distances.
_GROWN = 1000
# It gives the pool its first distances, until their excesses add up to an allowance: this many of
# the pool's scales, and twice what is expected.
_MOST_GIVEN, _ALLOWANCE = 200, 6.0
_HALF_TRUSTED = 2000  # With this many distances from other series, the pool counts half.

RARITY = record(seen="i8", tail=TAIL, given="f8")


@formula
def _log_chance(rarity: Record, distance: float) -> float:
    tail = rarity.tail
    if rarity.seen == 0:
        start_tail(tail, _PRIOR_THRESHOLD, _PRIOR_SCALE, _SHARE)
        tail.shape = _PRIOR_SHAPE
        tail.excesses = _PRIOR_EXCESSES
    if distance > tail.threshold:
        return math.log(tail_probability(tail, distance))
    return math.log(tail.share) * surprisal_of(distance) / surprisal_of(tail.threshold)


@formula
def _learn(rarity: Record, distance: float) -> None:
    rarity.seen += 1
    rate = 1 / min(rarity.seen + _PRIOR_EXCESSES / _SHARE, 5 * _MEMORY)
    tail = rarity.tail
    learn_tail(tail, distance, _SHARE, rate, _MEMORY)
    # Ties can leave a series with no surprises at all, which must not make any wobble a marvel.
    tail.threshold = max(tail.threshold, _LOWEST_THRESHOLD)
    tail.share = max(tail.share, _LOWEST_SHARE)


@formula
def _give(own: Record, pool: Record, distance: float) -> None:
    left = _ALLOWANCE + 2 * _SHARE * own.seen - own.given
    if own.seen < _MOST_GIVEN and left > 0:
        excess = max(distance - pool.tail.threshold, 0.0) / pool.tail.scale
        own.given += excess
        _learn(pool, min(distance, pool.tail.threshold + left * pool.tail.scale))


@formula
def judge_rarity(own: Record, pool: Record, distance: float) -> float:
    """The chance of a distance at least this high, judged before it is learned."""
    log_chance = _log_chance(own, distance)
    if own.seen < _GROWN:
        others = max(pool.seen - min(own.seen, _MOST_GIVEN), 0)
        weight = (1 - own.seen / _GROWN) * others / (others + _HALF_TRUSTED)
        log_chance += weight * (_log_chance(pool, distance) - log_chance)
        _give(own, pool, distance)
    _learn(own, distance)
    return math.exp(log_chance)
