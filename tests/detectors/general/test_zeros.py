"""Series that are often 0: rare counts, occasional amounts and opening hours."""

import numpy as np
import pytest

from tests.detectors.general.series import MONDAY, WEEK, below, judge, office
from tickwatch.detectors.forecast import MEDIAN
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE


def shop(weeks, step=HOUR):
    """The days since the start, and a mean of 1,000 in working hours and else 0."""
    times = np.arange(MONDAY, MONDAY + weeks * WEEK, step)
    return (times - MONDAY) / DAY, 1000.0 * (office(times) == 1000)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rate", "step"), [(0.02, 15 * MINUTE), (0.05, HOUR), (0.03, DAY)])
def test_rare_counts_are_forecast_to_be_0_and_a_0_is_no_anomaly(rate, step, seed):
    counts = np.random.default_rng(seed).poisson(rate, 6000)
    judged, *_ = judge(counts, step)
    assert judged["quantiles"][100:, MEDIAN].max() == 0
    assert (counts[below(judged)] > 2).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate", [0.05, 0.3])
def test_among_occasional_amounts_only_a_huge_one_is_an_anomaly(rate, seed):
    random = np.random.default_rng(seed)
    values = (random.random(6000) < rate) * random.lognormal(8, 0.5, 6000)
    values[5000] = 1e6
    judged, *_ = judge(values, 15 * MINUTE)
    assert below(judged, 1e-5).tolist() == [5000]
    assert len(below(judged)) <= 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("step", "start", "end", "factor"),
    [
        (HOUR, 71, 72, 0),
        (HOUR, 71, 74, 0),
        (HOUR, 71, 72, 0.5),
        (HOUR, 29, 30, 0),
        (HOUR, 71.45, 71.49, 3),
        (5 * MINUTE, 36.5, 36.6, 0),
    ],
)
def test_a_shop_is_critical_at_an_anomaly_and_quiet_on_normal_days(step, start, end, factor, seed):
    days, means = shop(int(end / 7) + 3, step)
    during = (start <= days) & (days < end) & (means > 0)
    judged, *_ = judge(np.random.default_rng(seed).poisson(means * factor**during), step)
    assert judged["probability"][during][0] < 1e-5
    warned = below(judged)
    episode = during | np.roll(during, 1)  # Its end may warn too.
    assert episode[warned[days[warned] > 21]].all()


def test_a_shop_is_forecast_to_be_0_at_night_and_has_a_true_band_by_day():
    days, means = shop(20)
    values = np.random.default_rng(0).poisson(means)
    judged, model, state = judge(values)
    low, high = judged["quantiles"][:, [1, 5]].T
    assert high[(means == 0) & (days > 21)].max() == 0
    inside = ((low <= values) & (values <= high))[(means > 0) & (days > 21)]
    assert inside.mean() == pytest.approx(0.9, abs=0.04)
    forecast = model.predict(state, 24)
    assert forecast.quantiles([0.5])[:, 0] == pytest.approx(means[:24], rel=0.05)
    assert forecast.cdf(0) == pytest.approx(1 - means[:24] / 1000, abs=0.05)


def test_a_shop_that_is_busy_at_night_is_critical():
    values = np.random.default_rng(0).poisson(shop(10)[1])
    values[50 * 24 + 2] = 500
    assert judge(values)[0]["probability"][50 * 24 + 2] < 1e-5


def test_a_nightly_job_among_zeros_is_learned():
    values = np.zeros(60 * 96)
    values[8:-96:96] = np.random.default_rng(0).normal(500, 20, 59)
    judged, *_ = judge(values, 15 * MINUTE)
    assert judged["quantiles"][8::96, MEDIAN][30:] == pytest.approx(500, rel=0.25)
    assert np.argmin(judged["probability"][3000:]) == len(values) - 88 - 3000
