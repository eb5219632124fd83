import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tickwatch.detectors import Lookout
from tickwatch.detectors.lookout import (
    CALIBRATED_LOOKOUT,
    LookoutSettings,
    conditional_probability,
    release_minutes,
    run_calibrated_lookout,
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
    def fitted(states, scores):
        return run_lookout(states, np.zeros(len(scores), np.int64), scores, LookoutSettings())

    states = np.zeros(1, CALIBRATED_LOOKOUT)
    fitted(states, NOISES[noise](np.random.default_rng(0), 100_000))
    threshold, scale, shape = states["tail"][["threshold", "scale", "shape"]][0]
    conditional = np.array([0.999999, 0.5, 0.01, 0.001])
    scores = stats.genpareto.isf(conditional, shape, threshold, scale)
    chances = np.concatenate([fitted(states.copy(), score) for score in scores[:, None]])
    assert chances[0] == pytest.approx(0.05, rel=0.15)
    assert_allclose(chances / chances[0], conditional, rtol=1e-5)


@pytest.mark.parametrize("noise", NOISES)
def test_probabilities_keep_their_promise(noise):
    chances = Lookout().update(NOISES[noise](np.random.default_rng(1), 1_000_000))
    for level, tolerance in [(0.5, 0.02), (0.2, 0.03), (0.01, 0.1), (1e-3, 0.2), (1e-4, 0.5)]:
        assert np.mean(chances < level) == pytest.approx(level, rel=tolerance)


def test_the_promise_holds_far_out_in_a_tail_that_is_no_pareto():
    random, lookout = np.random.default_rng(1), Lookout()
    rarest = sum(np.sum(lookout.update(random.normal(size=10**6)) < 1e-5) for _ in range(20))
    assert 0.6 < rarest / 200 < 1.6


def test_release_minutes_are_two_of_each_weekday():
    week = np.arange("2024-03-09", "2024-03-16", dtype="datetime64[m]")
    found = week[release_minutes(week.astype("datetime64[ms]").astype(np.int64))]
    expected = [f"2024-03-{day}T{hour}:30" for day in range(11, 16) for hour in (12, 13)]
    assert found.astype(str).tolist() == expected


@pytest.mark.parametrize("wildness", [1, 3])
def test_the_promise_holds_in_release_minutes_whether_or_not_they_are_wild(wildness):
    # One release minute in a hundred, so that there are enough to count.
    times = np.tile(np.arange(700, 800) * 60_000, 20_000)
    releases = release_minutes(times)
    scores = np.random.default_rng(7).exponential(np.where(releases, wildness, 1))
    chances = Lookout().update(scores, times=times)
    for minutes in (releases, ~releases):
        assert np.mean(chances[minutes] < 1e-2) == pytest.approx(1e-2, rel=0.2)
    assert (np.mean(Lookout().update(scores)[releases] < 1e-2) > 0.1) == (wildness > 1)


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
    states = np.zeros(2, CALIBRATED_LOOKOUT)
    releases = np.zeros(4000, bool)
    chances = run_calibrated_lookout(states, rows, scores.ravel(), releases, LookoutSettings())
    assert_array_equal(chances[1::2], Lookout().update(scores[:, 1]))


def test_the_slides_probability_is_conditional_on_the_top_twentieth():
    found = conditional_probability(np.array([0.0005, 0.05, 0.7, np.nan]))
    assert_allclose(found, [0.01, 1, 1, np.nan])
