import numpy as np
import pytest
from scipy.signal import lfilter

from tests.detectors.general.series import points_of
from tickwatch.detectors.general import GeneralModel

HOURS = np.arange(5000)


def forecasts(values):
    """The 10%, 50% and 90% quantiles 24 steps on, from many origins, and the steps they are for."""
    model, points, origins = GeneralModel(), points_of(values), np.arange(2500, 4976, 13)
    state, pool, found = model.new_states(1), model.new_pool(), []
    for part in np.split(points, origins)[:-1]:
        model.step(state, pool, np.zeros(len(part), int), part, [0])
        found.append(model.predict(state, 24).quantiles([0.1, 0.5, 0.9])[-1])
    return np.array(found).T, origins + 23


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_a_day_ahead_it_is_close_to_the_true_model_of_two_seasons_and_a_trend(memory):
    means = 500 + HOURS / 20 + 80 * np.sin(HOURS * 2 * np.pi / 24) - 60 * (HOURS % 168 >= 120)
    values = means + lfilter([1], [1, -memory], np.random.default_rng(0).normal(0, 10, 5000))
    (low, median, high), at = forecasts(values)
    assert np.abs(values[at] - median).mean() < 1.2 * np.abs(values - means)[at].mean()
    assert np.mean((low <= values[at]) & (values[at] <= high)) == pytest.approx(0.8, abs=0.08)


def test_it_finds_nothing_in_a_random_walk():
    values = np.cumsum(np.random.default_rng(0).normal(size=5000))
    (low, median, high), at = forecasts(values)
    assert np.abs(values[at] - median).mean() < 1.08 * np.abs(values[at] - values[at - 24]).mean()
    assert np.mean((low <= values[at]) & (values[at] <= high)) == pytest.approx(0.8, abs=0.08)
