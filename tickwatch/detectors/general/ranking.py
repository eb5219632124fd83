"""One score per point, from its probability and its novelty, with repeats discounted."""

import math

from tickwatch.detectors._kernel import Record, formula, record
from tickwatch.detectors.general.novelty import NOVELTY, judge_novelty, ramp

# With these weights a score of 3 opens an episode about once in 1,000 points, as -log10 p would.
_NOVELTY_WEIGHT, _RARENESS_WEIGHT = 1.9, 0.57
_EPISODE = 3.0
_EPISODE_GAP = 30  # Points between two episodes.
_ESCALATION = 2.0  # A repeat this many times the episode's peak is news again.
# Everything is new to a young series, so novelty phases in between these ages.
_YOUNG, _GROWN = 100, 400

RANKING = record(novelty=NOVELTY, peak="f8", episode_ends="i8")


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
