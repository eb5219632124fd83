import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tickwatch.detectors import Lookout
from tickwatch.detectors.lookout import (
    LOOKOUT,
    LookoutSettings,
    conditional_probability,
    run_lookout,
)

NOISES = {
    "normal": lambda random, n: random.normal(size=n),
    "t3": lambda random, n: random.standard_t(3, n),
    "exponential": lambda random, n: random.exponential(size=n),
    "chi2": lambda random, n: random.chisquare(1, n),
    "pareto": lambda random, n: random.pareto(1, n),
}


def chance_of(lookout, score):
    return Lookout.load(lookout.save()).update(score)[0]


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.3, 1.0])
def test_the_fit_agrees_with_scipy(shape):
    scores = stats.genpareto.rvs(shape, size=200_000, random_state=0)
    lookout = Lookout(memory=1e6)
    lookout.update(scores)
    threshold, scale, fitted_shape = lookout.tail
    expected_shape, _, expected_scale = stats.genpareto.fit(
        scores[scores > threshold] - threshold, floc=0
    )
    assert np.mean(scores > threshold) == pytest.approx(0.05, rel=0.05)
    assert fitted_shape == pytest.approx(expected_shape, abs=0.03)
    assert scale == pytest.approx(expected_scale, rel=0.04)


@pytest.mark.parametrize("noise", NOISES)
def test_the_tail_is_scipys_survival_function_times_its_share(noise):
    lookout = Lookout()
    lookout.update(NOISES[noise](np.random.default_rng(0), 100_000))
    threshold, scale, shape = lookout.tail
    conditional = np.array([0.999999, 0.5, 0.01, 0.001])
    scores = stats.genpareto.isf(conditional, shape, threshold, scale)
    chances = np.array([chance_of(lookout, score) for score in scores])
    assert chances[0] == pytest.approx(0.05, rel=0.15)
    assert_allclose(chances / chances[0], conditional, rtol=1e-5)


@pytest.mark.parametrize("noise", NOISES)
def test_probabilities_keep_their_promise(noise):
    chances = Lookout().update(NOISES[noise](np.random.default_rng(1), 1_000_000))
    for level, tolerance in [(0.5, 0.02), (0.2, 0.03), (0.01, 0.1), (1e-3, 0.2), (1e-4, 0.5)]:
        assert np.mean(chances < level) == pytest.approx(level, rel=tolerance)


def test_the_promise_holds_where_nearly_all_scores_tie():
    random = np.random.default_rng(2)
    scores = (random.random(500_000) < 0.01) * (3 + random.exponential(size=500_000))
    chances = Lookout().update(scores)
    assert np.mean(chances < 1e-3) == pytest.approx(1e-3, rel=0.25)
    assert np.nanmin(chances[scores == 0]) >= 0.05


def test_it_follows_a_change_of_scale():
    scores = np.random.default_rng(3).exponential(size=600_000)
    scores[100_000:] *= 5
    assert np.mean(Lookout().update(scores)[300_000:] < 1e-3) == pytest.approx(1e-3, rel=0.25)


def test_beyond_a_bounded_tail_chances_are_small_but_never_zero():
    lookout = Lookout()
    lookout.update(np.random.default_rng(4).random(50_000))
    chances = [chance_of(lookout, score) for score in (1.05, 1.2, 1e100)]
    assert lookout.tail[2] < 0
    assert 1e-3 > chances[0] > chances[1] > chances[2] > 0


def test_one_wild_score_does_not_blind_it():
    lookout = Lookout()
    lookout.update(np.random.default_rng(5).exponential(size=20_000))
    before = chance_of(lookout, 12.0)
    lookout.update(1e100)
    assert before < chance_of(lookout, 12.0) < 5 * before


def test_series_in_one_call_do_not_mix():
    scores = np.random.default_rng(6).exponential([1, 100], (2000, 2))
    rows = np.tile([0, 1], 2000)
    chances = run_lookout(np.zeros(2, LOOKOUT), rows, scores.ravel(), LookoutSettings())
    assert_array_equal(chances[1::2], Lookout().update(scores[:, 1]))


def test_the_slides_probability_is_conditional_on_the_top_twentieth():
    found = conditional_probability(np.array([0.0005, 0.05, 0.7, np.nan]))
    assert_allclose(found, [0.01, 1, 1, np.nan])
