import numpy as np
import pytest

from tests.detectors.general.series import judge
from tickwatch.service.schema.ticks import MINUTE


def wave(random):
    """A cycle whose length varies, so that no season fits it."""
    phase = np.cumsum(1 + 0.1 * np.repeat(random.normal(size=60), 50)) * 2 * np.pi / 50
    return np.sin(phase) + 0.5 * np.sin(2 * phase)


def precision(scores, wanted):
    """The share of the highest scores that are at the wanted points, of as many as those."""
    return np.isin(np.argsort(-np.nan_to_num(scores))[: len(wanted)], wanted).mean()


def test_an_odd_shape_ranks_high_though_no_step_surprises():
    random = np.random.default_rng(0)
    values = wave(random)
    values[2000:2080] = np.linspace(values[2000], values[2080], 80)
    judged, *_ = judge(values + random.normal(0, 0.05, 3000), MINUTE)
    odd = np.arange(2000, 2100)
    assert precision(-np.log10(judged["probability"]), odd) < 0.15
    assert precision(judged["score"], odd) > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_spikes_rank_as_well_as_by_the_plain_probability(seed):
    random = np.random.default_rng(seed)
    values, spikes = wave(random) + random.normal(0, 0.1, 3000), np.arange(700, 3000, 450)
    values[spikes] += 1.5
    judged, *_ = judge(values, MINUTE)
    scores = judged["score"].copy()
    scores[spikes[:, None] + np.arange(1, 20)] = 0  # Windows that still hold the spike.
    assert precision(scores, spikes) >= precision(1 / judged["probability"], spikes) > 0.6


def test_a_repeat_ranks_below_the_first_of_its_episode():
    values = np.random.default_rng(0).normal(size=2000)
    values[[1000, 1010]] = 15, 16
    scores = judge(values, MINUTE)[0]["score"]
    assert scores[1000] > scores[1010] > np.nanmax(scores[:1000])
