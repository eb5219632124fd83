"""Kinds of series that are common, and that anomaly detectors commonly get wrong."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.detectors.general.series import MONDAY, WEEK, below, judge, office
from tickwatch.detectors.general.repeats import FROZE, MOVED
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE

BERLIN = ZoneInfo("Europe/Berlin")
STEPS = np.arange(5000)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("rate", "step"),
    [
        (np.full(5000, 100), 5 * MINUTE),
        (100 + 80 * np.sin(STEPS * 2 * np.pi / 288), 5 * MINUTE),
        (np.interp(STEPS[:2500], [0, 400, 900, 2500], [3000, 7000, 7500, 4000]), DAY),
    ],
)
def test_a_counter_has_no_alarm_where_a_season_wraps(rate, step, random):
    values = np.cumsum(random.poisson(rate))
    judged, *_ = judge(values, step)
    assert np.nanmin(judged["probability"]) > 1e-5
    assert np.sum(judged["probability"] < 1e-4) <= 1
    rises = judged["quantiles"][1:, 3] - values[:-1]
    assert np.abs(rises / rate[1:] - 1)[1000:].mean() < 0.1


@pytest.mark.parametrize("slope", [1, -0.013, np.pi])
def test_a_straight_line_goes_on(slope):
    judged, model, state = judge(500 + slope * STEPS, MINUTE)
    assert not len(below(judged))
    expected = 500 + slope * np.arange(5000, 5024)
    assert model.predict(state, 24).quantiles([0.5])[:, 0] == pytest.approx(
        expected, abs=abs(slope) / 5
    )


def test_a_counter_that_resets_is_reported_and_then_followed(random):
    values = np.cumsum(random.poisson(100, 3000))
    values[2000:] -= values[1999]
    judged, *_ = judge(values, 5 * MINUTE)
    assert judged["probability"][2000] < 1e-5
    assert np.abs(judged["error"][2003:]).max() < 50


@pytest.mark.parametrize(("minutes", "opens"), [(5, 9), (15, 8.25), (60, 7)])
def test_a_week_with_sharp_edges_is_known_from_its_fourth(minutes, opens, random):
    times = np.arange(MONDAY, MONDAY + 6 * WEEK, minutes * MINUTE)
    means = office(times, opens)
    judged, *_ = judge(random.poisson(means), times=times)
    edges = np.flatnonzero((means != np.roll(means, 1)) & (times >= MONDAY + 3 * WEEK))
    assert judged["probability"][edges].min() > 1e-4
    assert np.abs(judged["quantiles"][edges, 3] - means[edges]).max() < 70
    low, high = judged["quantiles"][edges[::2]][:, [1, 5]].mean(axis=0)
    assert (low, high) == pytest.approx((950, 1050), abs=25)


def test_a_nightly_job_is_expected_until_it_fails_to_run(random):
    values = random.normal(100, 2, 8 * 1440)
    values[500:-1440:1440] += 60
    chances = judge(values, MINUTE)[0]["probability"]
    assert chances[500 + 1440 * np.arange(4, 7)[:, None] + np.arange(3)].min() > 1e-4
    assert chances[500 + 7 * 1440] < 1e-4


def test_seasons_follow_local_time(random):
    times = np.arange(MONDAY, MONDAY + 18 * WEEK, HOUR)
    means, changed = office(times, zone=BERLIN), MONDAY + 13 * WEEK - DAY
    values = random.poisson(means)
    local, unzoned = (judge(values, zone=zone)[0] for zone in (BERLIN, ZoneInfo("UTC")))
    assert np.abs(local["quantiles"][:, 3] - means)[times > changed].max() < 80
    assert np.abs(unzoned["quantiles"][:, 3] - means)[times > changed].max() > 800
    assert np.abs(unzoned["quantiles"][:, 3] - means)[times > changed + 2 * WEEK].max() < 150


def test_a_forecast_crosses_a_change_of_the_clocks(random):
    times = np.arange(MONDAY, MONDAY + 13 * WEEK + 18 * HOUR, HOUR)
    means = office(times, zone=BERLIN)
    _, model, state = judge(random.poisson(means[:-60]), zone=BERLIN)
    assert np.abs(model.predict(state, 60, BERLIN).quantiles([0.5])[:, 0] - means[-60:]).max() < 80


@pytest.mark.parametrize("start", [MONDAY, MONDAY - HOUR])
def test_a_series_of_weekdays_has_no_weekend(start, random):
    days = np.flatnonzero(np.arange(70) % 7 < 5)
    _, model, state = judge(100 + np.cumsum(random.normal(size=50)), times=start + DAY * days)
    assert ((model.step_times(state, 7) - start) / DAY).tolist() == [70, 71, 72, 73, 74, 77, 78]
    assert model.cadence(state)[0] == DAY


def test_a_band_does_not_collapse_where_a_series_crosses_zero(random):
    values = 5e-4 * np.exp(np.convolve(random.normal(0, 0.3, 305), np.ones(6), "valid"))
    values = np.append(values, [2e-4, 1e-4, 1e-4, -1e-5, -1.6e-4])
    judged, *_ = judge(values, 8 * HOUR)
    before, after = np.ptp(judged["quantiles"][-2:, [1, 5]], axis=1)
    assert 0.5 < after / before < 4
    assert judged["probability"][-1] > 0.01


def test_a_series_that_has_never_been_negative_is_not_forecast_to_be(random):
    _, model, state = judge(np.abs(np.linspace(30, 0.1, 300) + random.normal(size=300)))
    forecast = model.predict(state, 60)
    assert forecast.quantiles([1e-6]).min() == 0
    assert forecast.cdf(-1e-9).max() == 0


@pytest.mark.parametrize(("rate", "unit"), [(0.03, 1), (0.003, 1), (0.03, 1 / 60)])
def test_a_rare_count_is_no_anomaly_but_forty_are(rate, unit, random):
    counts = random.poisson(rate, 5000)
    counts[:40], counts[40], counts[4000] = 0, 1, 40
    judged, *_ = judge(counts * unit, MINUTE)
    assert judged["probability"][counts == 1].min() > 5e-4
    assert judged["probability"][4000] < 1e-5
    assert not judged["stuck"]["change"].any()


def test_counts_are_forecast_as_counts(random):
    _, model, state = judge(random.poisson(0.2, 3000), MINUTE)
    forecast = model.predict(state, 1)
    assert forecast.quantiles([0.05, 0.5, 0.9]).tolist() == [[0, 0, 1]]
    assert forecast.cdf(0)[0] == pytest.approx(np.exp(-0.2), abs=0.04)


def test_a_constant_that_jumps_is_critical():
    assert judge(np.append(np.full(500, 100.0), 200))[0]["probability"][-1] < 1e-5


@pytest.mark.parametrize("kind", ["noise", "counts", "walk"])
def test_a_frozen_value_is_stuck_each_time_and_moves_again_without_alarm(kind, random):
    noise = random.normal(size=5000)
    values = {"noise": 500 + 20 * noise, "counts": (50 + 7 * noise).round()}.get(kind)
    values = np.cumsum(noise) if values is None else values
    values[2000:2600], values[4500:4550] = values[1999], values[4499]
    judged, *_ = judge(values, MINUTE)
    froze, moved = (np.flatnonzero(judged["stuck"]["change"] == c) for c in (FROZE, MOVED))
    assert froze == pytest.approx([2005, 4505], abs=4)
    assert moved.tolist() == [2600, 4550]
    assert not set(below(judged)) & {*range(2600, 2630), *range(4550, 4580)}


def test_a_value_that_rests_every_night_stops_being_stuck(random):
    times = np.arange(MONDAY + 9 * HOUR, MONDAY + 3 * WEEK, 10 * MINUTE)
    judged, *_ = judge(random.poisson(office(times) - 100), times=times)
    assert np.sum(judged["stuck"]["change"] == FROZE) <= 2
