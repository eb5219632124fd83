import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from tickwatch.detectors import PublishedScusum, Scusum
from tickwatch.detectors._detector import FLAGGED
from tickwatch.detectors.scusum import RUN_GAP
from tickwatch.detectors.scusum_published import (
    PublishedSettings,
    published_type,
    run_published_scusum,
)


def published(values, window, beta, limit):
    """The paper's Algorithm 1, with every statistic taken afresh from all windows so far."""
    windows = sliding_window_view(values, window)
    means, deviations = windows.mean(axis=1), windows.std(axis=1)
    upper = lower = 0.0
    for n in range(1, len(windows) + 1):
        d = means[:n].std() if limit == "deviation_of_means" else deviations[:n].mean()
        shift = means[n - 1] - means[:n].mean()
        upper, lower = max(0, upper + shift - beta * d), min(0, lower + shift + beta * d)
        yield upper, lower, d, upper > d or lower < -d


@pytest.mark.parametrize("limit", ["deviation_of_means", "mean_of_deviations"])
@pytest.mark.parametrize(("window", "beta"), [(50, 1.0), (5, 0.5)])
def test_the_published_form_follows_the_paper(window, beta, limit):
    values = 100 + np.random.default_rng(0).normal(size=900) + np.repeat([0, 3, -3], 300)
    chart = PublishedScusum(window=window, beta=beta, limit=limit).update(values)
    expected = np.array(list(published(values, window, beta, limit)), chart.dtype)
    assert np.isnan(chart["limit"][: window - 1]).all()
    assert 0 < expected["anomaly"].mean() < 1
    assert_array_equal(chart["anomaly"][window - 1 :], expected["anomaly"])
    for name in ("upper_sum", "lower_sum", "limit"):
        assert_allclose(chart[name][window - 1 :], expected[name], atol=1e-8)


def test_the_published_kernel_charts_each_series_as_the_class_does():
    closes = [100, 5] * np.exp(np.random.default_rng(0).normal(0, 0.01, (600, 2)).cumsum(axis=0))
    settings = PublishedSettings()
    states, rows = np.zeros(2, published_type(settings)), np.tile([0, 1], 600)
    shifts = run_published_scusum(states, rows, closes.ravel(), settings, True)[1::2]
    flags = PublishedScusum().update(closes[:, 1])["anomaly"][49:]
    assert 0 < flags.mean() < 1
    assert np.isnan(shifts["probability"][:49]).all()
    assert_array_equal(shifts["probability"][49:], np.where(flags, FLAGGED, 1))
    assert_allclose(shifts["total"][49:], np.log(closes[49:, 1] / closes[:-49, 1]), atol=1e-12)


@pytest.mark.parametrize("shift", [-5, 5])
def test_the_published_kernel_gives_the_side_of_a_shift_in_any_series(shift):
    values = np.random.default_rng(0).normal(size=1000) + np.repeat([0, shift], [900, 100])
    settings = PublishedSettings()
    states, rows = np.zeros(1, published_type(settings)), np.zeros(1000, np.int64)
    shifts = run_published_scusum(states, rows, values, settings, False)[950:]
    assert (shifts["probability"] == FLAGGED).all()
    assert (np.sign(shifts["total"]) == np.sign(shift)).all()


def excursions(values, window, memory, beta, cap):
    """One repaired chart on ordinary noise: its height, and the excursion's values."""
    centre, spread, upper, lower, summit, held = values[0], 0.0, 0.0, 0.0, 0.0, []
    for n, value in enumerate(values, 1):
        deviation = values[max(0, n - window) : n].mean() - centre
        size = np.clip(deviation / spread, -cap, cap) if spread else 0.0
        was_upper = upper > -lower
        upper, lower = max(0, upper + size - beta), min(0, lower + size + beta)
        if was_upper != (upper > -lower):
            summit, held = 0.0, []
        summit, held = max(summit, upper, -lower), [*held, value]
        if max(upper, -lower) <= summit / 2:
            upper, lower, summit, held = 0.0, 0.0, 0.0, []
        yield max(upper, -lower), sum(held), len(held), spread
        centre += deviation / n
        spread += (abs(deviation) - spread) / min(max(n - 1, 1), memory)


@pytest.mark.parametrize("window", [1, 4])
def test_the_repaired_form_reports_one_of_two_plain_charts(window):
    values = np.random.default_rng(1).normal(size=3000)
    values[2500:2520] += 2
    shifts = Scusum(window=window).update(values)[1000:]
    local = np.array(list(excursions(values, window, 60, 0.8, 3)))[1000:]
    slow = np.array(list(excursions(values, window, 10_000, 2.0, np.inf)))[1000:]
    reported = np.column_stack([shifts["total"], shifts["length"], shifts["spread"]])
    is_local, is_slow = (np.isclose(reported, chart[:, 1:]).all(axis=1) for chart in (local, slow))
    assert (is_local | is_slow).all()
    assert is_local.any()
    assert is_slow.any()
    assert (shifts["probability"][(local[:, 0] == 0) & (slow[:, 0] == 0)] == 1).all()


def runs(flags):
    return np.sum(np.diff(np.flatnonzero(flags), prepend=-np.inf) > RUN_GAP)


@pytest.mark.parametrize("freedom", [3, 1000])
def test_runs_start_about_as_often_as_promised(freedom):
    chances = Scusum().update(np.random.default_rng(2).standard_t(freedom, 1_000_000))
    assert 0.9 < runs(chances["probability"] < 1e-3) / 1000 < 1.1
    assert 0.5 < runs(chances["probability"] < 1e-4) / 100 < 1.5


@pytest.mark.parametrize("direction", [-1, 1])
def test_a_drift_is_found_and_the_alarm_ends_with_it(direction):
    values = np.random.default_rng(3).normal(size=21_000)
    values[20_000:20_020] += 2 * direction
    shifts = Scusum().update(values)
    assert shifts["probability"][20_019] < 1e-4
    assert shifts["total"][20_019] == pytest.approx(40 * direction, rel=0.3)
    assert shifts["probability"][20_060:20_200].min() > 1e-3


def test_one_enormous_value_alarms_for_an_hour_at_most():
    values = np.random.default_rng(3).normal(size=21_000)
    values[20_000] = 1e5
    chances = Scusum().update(values)["probability"]
    assert chances[20_000] < 1e-9
    assert chances[20_061:20_200].min() > 1e-3


def test_a_quiet_pairs_single_ticks_raise_no_alarm():
    random = np.random.default_rng(4)
    moved = np.flatnonzero(random.random(100_000) < 0.02)
    values = np.zeros(100_000)
    values[moved] = (-1.0) ** np.arange(len(moved))
    assert np.nanmin(Scusum().update(values)["probability"]) > 5e-4
