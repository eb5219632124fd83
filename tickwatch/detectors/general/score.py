"""One score per point, for ranking: its probability, plus what one step cannot show.

A probability judges one step against its forecast. The score adds evidence that builds up: errors
that lean one way, a level that the series has never had, and a stretch that is unlike every earlier
one. That last is a discord, found by a streaming left matrix profile: the distance from the latest
values to their nearest neighbour in the past. Windows fade instead of ending, so each lag's
distance is one running mean.
"""

import math

import numpy as np

from tickwatch.detectors._kernel import Record, formula, record, routine
from tickwatch.detectors.general.season import KEPT
from tickwatch.detectors.ties import ROUNDING

# The discords' windows, in steps. The last ignores a difference in level, and compares shapes.
_SHORT, _LONG, _SHAPE = 4, 16, 8
# A view is a moving average that is compared with its own past: by how far it is beyond its
# record, and by how many of its usual departures it is from its mean.
_VIEWS = np.array(
    [
        # Memory, and the weights of those two.
        [1, 0.5, 0.0],  # The error.
        [1, 0.75, 0.0],  # The value.
        [10, 0.75, 0.5],  # The error.
        [40, 1.5, 0.0],  # The error.
        [1, 0.0, 1.0],  # The short discord.
        [1, 0.0, 1.0],  # The long one.
        [1, 0.0, 1.5],  # That of shape.
    ]
)
_MEMORIES, _RECORD_WEIGHTS, _DEPARTURE_WEIGHTS = _VIEWS.T.copy()
_VALUE, _FIRST_DISCORD = 1, 4
_RECORD_MEMORY = 8000
# A record starts to count a little short of the last one, and counts in full a little beyond it.
_NEAR_RECORD, _PAST_RECORD = -0.1, 0.2
_WILD = 10.0  # In ranges of the past values.
# Everything is new to a young series, so a view phases in between these ages.
_YOUNG, _GROWN = 100, 400

_PLAIN = 3.0  # Beyond this, -log10 p grows as its logarithm, so that the rest can still matter.
_FROZE = 8.0
_EPISODE, _EPISODE_GAP = 6.0, 30  # The score that opens an episode, and the points between two.
_ESCALATION = 2.0  # A repeat this many times the episode's peak counts in full.
_REPEAT_SHARE = 0.05

_VIEW = record(seen="i8", average="f8", mean="f8", departure="f8", highest="f8", lowest="f8")

RANKING = record(
    views=(_VIEW, len(_VIEWS)),
    # By lag: each window's mean square difference, and last the shape window's mean difference.
    distances=("f4", (4, KEPT)),
    compared="i8",
    peak="f8",
    episode_left="i8",
)


@formula
def _ramp(value: float, start: float, end: float) -> float:
    return min(max((value - start) / (end - start), 0.0), 1.0)


@routine
def _discords(
    ranking: Record, history: Record, value: float, limit: float
) -> tuple[float, float, float]:
    """Per window, the root mean square distance to the nearest stretch that does not overlap it."""
    ranking.compared += 1
    distances = ranking.distances
    short, long, shape, level = distances[0], distances[1], distances[2], distances[3]
    known = min(history.count, ranking.compared)
    by_short = by_long = by_shape = math.inf
    for lag in range(1, min(known, KEPT)):
        past = history.origin + history.values[(history.count - lag) & (KEPT - 1)]
        gap = min(max(value - past, -limit), limit) + 1e-15  # Subnormal numbers are slow.
        short[lag] += (gap * gap - short[lag]) * (1 / _SHORT)
        long[lag] += (gap * gap - long[lag]) * (1 / _LONG)
        shape[lag] += (gap * gap - shape[lag]) * (1 / _SHAPE)
        level[lag] += (gap - level[lag]) * (1 / _SHAPE)
        if 2 * _SHORT <= lag < known - 3 * _SHORT:
            by_short = min(by_short, short[lag])
        if 2 * _LONG <= lag < known - 3 * _LONG:
            by_long = min(by_long, long[lag])
        if 2 * _SHAPE <= lag < known - 3 * _SHAPE:
            by_shape = min(by_shape, max(shape[lag] - float(level[lag]) ** 2, 0.0))
    return math.sqrt(by_short), math.sqrt(by_long), math.sqrt(by_shape)


@formula
def _judge_view(view: Record, k: int, source: float) -> float:
    """Move a view on, and give what it adds to the score. A discord counts only when high."""
    view.seen += 1
    span = view.highest - view.lowest
    if view.seen == 1:
        view.mean = view.highest = view.lowest = source
    elif view.seen > _YOUNG and span > 0:
        source = min(max(source, view.lowest - _WILD * span), view.highest + _WILD * span)
    view.average += (source - view.average) / min(view.seen, _MEMORIES[k])
    average, total = view.average, 0.0
    departure, above = abs(average - view.mean), average > view.mean
    # Single precision blurs the discords.
    least = 1e-6 if k >= _FIRST_DISCORD else ROUNDING * max(abs(average), 1.0)
    if departure > least and (above or k < _FIRST_DISCORD):
        reach = view.highest - view.mean if above else view.mean - view.lowest
        margin = (departure - reach) / (0.9 * reach + 0.1 * span) if span > 0 else 1.0
        total = _RECORD_WEIGHTS[k] * _ramp(margin, _NEAR_RECORD, _PAST_RECORD) ** 1.5
        usual = view.departure + 0.02 * span
        if departure > usual > 0:
            total += _DEPARTURE_WEIGHTS[k] * math.log(departure / usual)
    rate = 1 / min(view.seen, _RECORD_MEMORY)
    view.mean += rate * (average - view.mean)
    view.departure += rate * (departure - view.departure)
    view.highest = max(view.highest + (view.mean - view.highest) / _RECORD_MEMORY, average)
    view.lowest = min(view.lowest + (view.mean - view.lowest) / _RECORD_MEMORY, average)
    return float(total * _ramp(view.seen, _YOUNG, _GROWN))


@formula
def _discount_repeat(ranking: Record, score: float) -> float:
    """Within an episode, high scores keep their order, but come just above those that are not."""
    peak = ranking.peak if ranking.episode_left > 0 else 0.0
    ranking.episode_left = max(ranking.episode_left - 1, 0)
    if score <= _EPISODE:
        return score
    ranking.peak, ranking.episode_left = max(peak, score), _EPISODE_GAP
    return score if score > _ESCALATION * peak else _EPISODE + _REPEAT_SHARE * (score - _EPISODE)


@routine
def rank(
    ranking: Record, history: Record, value: float, error: float, probability: float, froze: bool
) -> float:
    """The score of a value that is not in `history` yet, whose forecast was off by `error`."""
    score = abs(math.log10(probability))
    if score > _PLAIN:
        score = _PLAIN + math.log1p(score - _PLAIN)
    values = ranking.views[_VALUE]
    span = values.highest - values.lowest
    short, long, shape = _discords(ranking, history, value, min(_WILD * (span or 1.0), 1e15))
    for k, source in enumerate((error, value, error, error, short, long, shape)):
        if source < math.inf:
            score += _judge_view(ranking.views[k], k, source)
    score += _FROZE * froze
    return _discount_repeat(ranking, score) if values.seen > _YOUNG else score
