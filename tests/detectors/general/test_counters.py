import numpy as np
import pytest

from tests.detectors.general.series import below, judge, points_of
from tickwatch.detectors.forecast import MEDIAN
from tickwatch.service.schema.ticks import MINUTE

STEP, EVENT = 15 * MINUTE, 4000
DAILY = 100 + 80 * np.sin(np.arange(5000) * 2 * np.pi / 96)


def counter(rate, seed=0):
    return np.cumsum(np.random.default_rng(seed).poisson(rate)).astype(float)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate", [DAILY, np.full(5000, 100)], ids=["daily", "steady"])
@pytest.mark.parametrize("kind", ["reset", "jump", "leap", "glitch"])
def test_a_break_is_critical_once_and_leaves_no_trace(kind, rate, seed):
    plain = counter(rate, seed)
    size = {"jump": 3000, "leap": 1e7}.get(kind, -plain[EVENT - 1])
    values = plain.copy()
    values[EVENT : EVENT + 1 if kind == "glitch" else None] += size
    judged, unbroken = judge(values, STEP)[0], judge(plain, STEP)[0]
    assert judged["probability"][EVENT] < 1e-5
    assert set(below(judged)) - set(below(unbroken)) == {EVENT}
    assert np.abs(judged["error"] - unbroken["error"])[EVENT + 1 :].max() < 25


def test_a_second_reset_leaves_none_either():
    values = counter(DAILY)
    for at in (3000, 3333):
        values[at:] -= values[at - 1]
    assert below(judge(values, STEP)[0], 1e-5).tolist() == [3000, 3333]


@pytest.mark.parametrize("kind", ["reset", "batch"])
def test_a_break_at_the_same_time_each_day_is_learned(kind):
    rises = np.random.default_rng(0).poisson(50, (50, 96))
    rises[:, 8] += 3000 * (kind == "batch")
    values = np.cumsum(rises, axis=1 if kind == "reset" else None).ravel()
    judged, *_ = judge(values, STEP)
    misses = np.abs(judged["quantiles"][:, MEDIAN] - values).reshape(50, 96)
    assert np.median(misses[10:].max(axis=1)) < 300
    assert not (below(judged, 1e-5) > 1000).any()


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize("rate", [0.02, 0.3, 5])
def test_a_counter_that_has_never_fallen_is_not_forecast_to(rate, unit):
    values = 7 + unit * counter(np.full(500, rate))
    judged, model, state = judge(values)
    forecast = model.predict(state, 60)
    assert forecast.quantiles([1e-6, 0.01, 0.5]).min() >= values[-1]
    assert forecast.cdf(values[-1] - unit / 2).max() == 0
    assert (judged["quantiles"][400:, 0] >= values[399:-1]).all()


def test_after_one_reset_it_is_not_either():
    values = counter(np.full(5000, 0.5))
    values[EVENT:] -= values[EVENT - 1]
    _, model, state = judge(values)
    assert model.predict(state, 60).quantiles([1e-6]).min() == values[-1]


def test_a_series_that_has_risen_and_fallen_may_fall_again():
    values = 100 - 50 * np.cos(np.arange(1495) * 2 * np.pi / 1000)
    _, model, state = judge(values, MINUTE)
    assert model.predict(state, 60).quantiles([1e-6]).min() < values[-1]


def test_a_state_from_before_falls_were_noted_is_no_counter_after_a_few_rises():
    points = points_of(np.append(np.random.default_rng(0).normal(100, 5, 300), np.arange(90, 110)))
    _, model, state = judge(points["value"][:301])
    state["counter"] = 0
    model.step(state, model.new_pool(), np.zeros(19, int), points[301:], [0])
    assert model.predict(state, 1).quantiles([0.01]).min() < 109
