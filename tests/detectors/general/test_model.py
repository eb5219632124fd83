import numpy as np
import pytest

from tests.detectors.general.series import judge
from tickwatch.detectors.general import GeneralModel
from tickwatch.service.schema.ticks import DAY, HOUR


@pytest.mark.parametrize(("step", "season"), [(HOUR, 24), (DAY, 7), (5000, 37)])
def test_it_finds_the_cadence_and_the_season(step, season):
    cycle = 10 * np.sin(2 * np.pi * np.arange(3024) / season)
    _, model, state = judge(100 + cycle[:3000] + np.random.default_rng(0).normal(size=3000), step)
    assert model.cadence(state)[0] == step
    assert np.abs(model.predict(state, 24).quantiles([0.5])[:, 0] - 100 - cycle[3000:]).mean() < 1.5


@pytest.mark.parametrize("noise", ["normal", "exponential", "lognormal", "poisson"])
def test_the_rate_is_kept_on_any_noise(noise):
    judged, *_ = judge(getattr(np.random.default_rng(0), noise)(size=60_000))
    assert 0.5e-3 < np.mean(judged["probability"] < 1e-3) < 2e-3


def test_batches_and_units_change_nothing():
    values = np.random.default_rng(0).gamma(2, size=2000)
    chances = judge(values)[0]["probability"]
    np.testing.assert_array_equal(judge(values, pieces=77)[0]["probability"], chances)
    np.testing.assert_allclose(judge(values * 2.0**40)[0]["probability"], chances)


def test_an_hour_with_few_blocks_is_no_anomaly_but_one_with_empty_blocks_is():
    random = np.random.default_rng(0)
    blocks = random.poisson(6, 3000).astype(float)
    blocks[[2500, 2800]] = 1, 9
    counts = blocks * random.normal(2000, 50, 3000)
    counts[2800] = counts[2500]
    chances = judge(counts, blocks=blocks)[0]["probability"]
    assert chances[2500] > 0.01
    assert chances[2800] < 1e-3


def test_masking_spares_the_level_but_a_true_shift_stops_alarming():
    values = np.random.default_rng(0).normal(100, 1, 1500)
    values[1000:] += 50
    judged, *_ = judge(values, mask_anomalies=True)
    assert judged["quantiles"][1001, 3] == pytest.approx(100, abs=1)
    assert judged["quantiles"][1100, 3] == pytest.approx(150, abs=3)
    assert np.sum(judged["probability"][1010:] < 5e-4) <= 2


@pytest.mark.parametrize("wild", [1e4, -1e15, 1e100])
@pytest.mark.parametrize("at", [0, 1, 23, 24, 300])
def test_one_wild_value_does_not_blind_a_series(at, wild):
    values = np.random.default_rng(0).normal(100, 1, 603)
    values[at], values[-1] = wild, 140
    last = judge(values)[0][-1]
    assert last["quantiles"][[1, 3, 5]] == pytest.approx([98.4, 100, 101.6], abs=0.7)
    assert last["probability"] < 1e-5
    assert last["score"] > 6


@pytest.mark.parametrize("length", [2, 5])
def test_a_few_wild_values_in_a_row_do_not_either(length):
    values = np.random.default_rng(0).normal(100, 1, 600)
    values[300 : 300 + length], values[-1] = 1e15, 140
    judged = judge(values)[0]
    assert judged["quantiles"][303 + length, 3] == pytest.approx(100, abs=10)
    last = judged[-1]
    assert last["quantiles"][[1, 5]] == pytest.approx([98.4, 101.6], abs=1.5)
    assert last["probability"] < 1e-4


@pytest.mark.parametrize("at", [5, 40])
def test_nor_does_one_among_zeros(at):
    values = np.random.default_rng(0).poisson(1, 600).astype(float)
    values[:60], values[at], values[-1] = 0, 1e15, 40
    assert judge(values)[0]["probability"][-1] < 1e-5


@pytest.mark.parametrize("at", [10, 1000])
def test_one_wild_value_does_not_cost_a_series_its_season(at):
    cycle = 100 + 20 * np.sin(2 * np.pi * np.arange(1200) / 24)
    values = cycle + np.random.default_rng(0).normal(size=1200)
    values[at] = 1e15
    assert np.abs(judge(values)[0]["quantiles"][-100:, 3] - cycle[-100:]).mean() < 1


@pytest.mark.parametrize("neighbour", ["wild", "flat"])
def test_one_series_hardly_moves_the_pooled_tail(neighbour):
    random = np.random.default_rng(0)
    other = random.standard_cauchy(1000) ** 3 if neighbour == "wild" else np.ones(1000)
    values = random.normal(100, 1, 100)
    values[-1] = 130
    pool = GeneralModel().new_pool()
    judge(other, pool=pool)
    beside, alone = (judge(values, pool=p)[0]["probability"][-1] for p in (pool, None))
    assert alone / 5 < beside < alone * 5


def test_many_heavy_tailed_series_do_teach_the_pooled_tail():
    random, pool = np.random.default_rng(0), GeneralModel().new_pool()
    for _ in range(100):
        judge(random.standard_t(1.5, 100), pool=pool)
    values = random.normal(100, 1, 100)
    values[-1] = 130
    beside, alone = (judge(values, pool=p)[0]["probability"][-1] for p in (pool, None))
    assert beside > alone * 20
