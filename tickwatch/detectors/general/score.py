"""One score per point, for ranking: its probability and its novelty, with repeats discounted.

A probability judges one step against the last few. Novelty has a longer memory: a burst like
last week's is not new, and a slow climb to a level never seen is, though no step surprises.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.ties import ROUNDING

# A tamed source is clipped, so that a lone spike cannot pass for a lasting change.
_VALUE, _TAMED_VALUE, _ERROR, _SIZE, _TAMED_SIZE = range(5)
# A view is a moving average of a source: the source, its memory in points, and its weight.
_VIEWS = (
    (_ERROR, 1, 1.0),
    (_VALUE, 1, 0.5),
    (_VALUE, 10, 1.0),
    (_TAMED_VALUE, 10, 0.5),
    (_ERROR, 10, 1.0),
    (_ERROR, 40, 1.0),
    (_ERROR, 100, 0.5),
    (_SIZE, 40, 0.5),
    (_TAMED_SIZE, 20, 0.5),
)
_SOURCES, _MEMORIES, _WEIGHTS = (np.array(column) for column in zip(*_VIEWS, strict=True))
_LAST_ERROR, _LAST_VALUE = 0, 1  # The views that average nothing.
_RECORD_MEMORY = 8000
_USUAL_MEMORY = 1000
# A view starts to count a little short of its record, and counts in full a little beyond it.
_NEAR_RECORD, _PAST_RECORD = -0.1, 0.2

_LEVELS = 64
_LEVEL_WEIGHT = 2.0
# In shares of the range: closer values are one level, and one this far from all is wholly new.
_SAME_LEVEL, _NEW_LEVEL = 0.01, 0.11

_VIEW = record(average="f8", mean="f8", highest="f8", lowest="f8")

NOVELTY = record(
    seen="i8",
    usual_value="f8",
    usual_departure="f8",
    usual_size="f8",
    views=(_VIEW, len(_VIEWS)),
    levels=("f8", _LEVELS),  # Values that the series has taken.
    visits=("i8", _LEVELS),  # When it was last near each; 0 for an empty slot.
)

# With these weights a score of 3 opens an episode about once in 1,000 points, as -log10 p would.
_NOVELTY_WEIGHT, _RARENESS_WEIGHT = 1.9, 0.57
_EPISODE = 3.0
_EPISODE_GAP = 30  # Points between two episodes.
_ESCALATION = 2.0  # A repeat this many times the episode's peak is news again.
# Everything is new to a young series, so novelty phases in between these ages.
_YOUNG, _GROWN = 100, 400

RANKING = record(novelty=NOVELTY, peak="f8", episode_ends="i8")


@formula
def ramp(value: float, start: float, end: float) -> float:
    return min(max((value - start) / (end - start), 0.0), 1.0)


@formula
def _record_margin(view: Record, seen: int) -> float:
    """How far the view is beyond its record on that side, as a share of the record."""
    average = view.average
    if seen == 1:
        view.mean = view.highest = view.lowest = average
    departure, span = abs(average - view.mean), view.highest - view.lowest
    reach = view.highest - view.mean if average > view.mean else view.mean - view.lowest
    margin = -1.0
    if departure > ROUNDING * max(abs(average), 1.0):
        margin = (departure - reach) / (0.9 * reach + 0.1 * span) if span > 0 else 1.0
    view.mean += (average - view.mean) / min(seen, _RECORD_MEMORY)
    view.highest = max(view.highest + (view.mean - view.highest) / _RECORD_MEMORY, average)
    view.lowest = min(view.lowest + (view.mean - view.lowest) / _RECORD_MEMORY, average)
    return float(margin)


@formula
def _level_gap(novelty: Record, value: float, span: float) -> float:
    """The distance to the nearest level visited, over the range. A new one replaces the stalest."""
    gap, nearest, stalest = np.inf, 0, 0
    for k in range(_LEVELS):
        if novelty.visits[k] > 0 and abs(value - novelty.levels[k]) < gap:
            gap, nearest = abs(value - novelty.levels[k]), k
        if novelty.visits[k] < novelty.visits[stalest]:
            stalest = k
    if gap > _SAME_LEVEL * span:
        nearest = stalest
        novelty.levels[nearest] = value
    novelty.visits[nearest] = novelty.seen
    return gap / max(span, ROUNDING * max(abs(value), 1.0)) if novelty.seen > 1 else 0.0


@formula
def judge_novelty(novelty: Record, value: float, error: float, rareness: float) -> float:
    """From 0 to 8.5. A record error counts only as far as its `rareness`, -log10 p, is high."""
    novelty.seen += 1
    rate, size = 1 / min(novelty.seen, _USUAL_MEMORY), abs(error)
    novelty.usual_value += rate * (value - novelty.usual_value)
    novelty.usual_departure += rate * (abs(value - novelty.usual_value) - novelty.usual_departure)
    novelty.usual_size += rate * (size - novelty.usual_size)
    room = 5 * novelty.usual_departure
    tamed = min(max(value, novelty.usual_value - room), novelty.usual_value + room)
    sources = (value, tamed, error, size, min(size, 8 * novelty.usual_size))

    values = novelty.views[_LAST_VALUE]
    gap = _level_gap(novelty, value, values.highest - values.lowest)
    total = _LEVEL_WEIGHT * ramp(gap, _SAME_LEVEL, _NEW_LEVEL) ** 0.7
    for k in range(len(_WEIGHTS)):
        view = novelty.views[k]
        view.average += (sources[_SOURCES[k]] - view.average) / min(novelty.seen, _MEMORIES[k])
        share = ramp(_record_margin(view, novelty.seen), _NEAR_RECORD, _PAST_RECORD)
        weight = _WEIGHTS[k] * ramp(rareness, 3.0, 6.0) if k == _LAST_ERROR else _WEIGHTS[k]
        total += weight * share * np.sqrt(share)
    return float(total)


@formula
def _discount_repeat(ranking: Record, score: float) -> float:
    if score < _EPISODE:
        return score
    seen = ranking.novelty.seen
    peak = ranking.peak if seen <= ranking.episode_ends else 0.0
    ranking.peak, ranking.episode_ends = max(peak, score), seen + _EPISODE_GAP
    # Repeats keep their order, below every point that opens an episode.
    return score if score > _ESCALATION * peak else _EPISODE - _EPISODE / score


@formula
def rank(ranking: Record, value: float, error: float, probability: float) -> float:
    rareness = abs(math.log10(probability))
    novelty = judge_novelty(ranking.novelty, value, error, rareness)
    grown = _NOVELTY_WEIGHT * novelty + _RARENESS_WEIGHT * math.log1p(rareness)
    maturity = ramp(ranking.novelty.seen, _YOUNG, _GROWN)
    score = rareness + maturity * (grown - rareness)
    return _discount_repeat(ranking, score) if maturity > 0.5 else score
