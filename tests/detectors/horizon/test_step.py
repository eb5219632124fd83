import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.detectors.horizon.markets import SIGMA, candles_of, hourly, learned, walk
from tickwatch.detectors import LEVELS
from tickwatch.detectors.horizon import (
    HORIZON,
    PriceFan,
    VolumeFan,
    prime,
    run_horizon,
    trusted_horizon,
)

DAY = 1440


def width(states, horizon):
    low, high = PriceFan(states, horizon).quantiles([0.05, 0.95])[0]
    return np.log(high / low) / 2


def test_batching_and_other_symbols_change_nothing():
    rng = np.random.default_rng(0)
    parts = [walk(3 * DAY, seed=seed)[rng.random(3 * DAY) > 0.02] for seed in (1, 2)]
    candles, rows = np.concatenate(parts), np.repeat([0, 1], [len(part) for part in parts])
    states = np.zeros(2, HORIZON)
    for piece in np.array_split(np.argsort(candles["time"], kind="stable"), 321):
        for _ in range(2):  # Repeats are skipped.
            run_horizon(states, rows[piece], candles[piece])
    assert all(states[k] == learned(part)[0] for k, part in enumerate(parts))


@pytest.mark.parametrize("horizon", [1, 60, DAY])
def test_a_random_walk_gets_about_its_true_width(horizon):
    true = 1.645 * SIGMA * np.sqrt(horizon)
    assert width(learned(walk(60 * DAY)), horizon) == pytest.approx(true, rel=0.3)


def test_a_burst_widens_the_next_minutes_more_than_the_next_day():
    sigma = np.full(10 * DAY, SIGMA)
    calm = learned(walk(len(sigma), sigma))
    sigma[-30:] *= 6
    wild = learned(walk(len(sigma), sigma))
    soon, later = (width(wild, horizon) / width(calm, horizon) for horizon in (5, DAY))
    assert soon > 2.5
    assert 1 < later < 0.75 * soon


def test_a_symbol_learns_its_own_busy_hour():
    hours = np.arange(90 * DAY) // 60 % 24
    states = learned(walk(len(hours), SIGMA * np.where(hours == 5, 3, 1)))
    fan = PriceFan(states, np.arange(60, DAY + 1, 60))
    variances = np.log(fan.quantiles(0.95)[:, 0] / fan.last) ** 2
    assert np.diff(variances, prepend=0).argmax() == 5


def test_a_peg_is_not_taken_for_a_walk():
    candles = candles_of(np.random.default_rng(0).normal(0, 1e-4, (1000 * 60, 4)))
    states = np.zeros(1, HORIZON)
    prime(states, 0, hourly(candles))
    learned(candles[-60:], states)
    assert width(states, DAY) < 2 * width(states, 60)  # A walk's would be five times as wide.


@pytest.mark.parametrize("first", ["hours", "minutes"])
def test_hourly_candles_stand_in_for_weeks_of_minutes(first):
    candles = walk(1000 * 60, SIGMA * np.linspace(4, 1, 1000 * 60))
    states = np.zeros(1, HORIZON) if first == "hours" else learned(candles[-DAY:])
    prime(states, 0, hourly(candles))
    learned(candles[-DAY:], states)
    whole, cold = learned(candles), learned(candles[-DAY:])
    assert_allclose(*(s["history"]["range"]["mean"] for s in (states, whole)), rtol=0.02)
    assert width(states, DAY) == pytest.approx(width(whole, DAY), rel=0.05)
    assert width(cold, DAY) < 0.93 * width(whole, DAY)
    assert (trusted_horizon(cold), trusted_horizon(states)) == (DAY // 2, DAY)


def test_a_shorter_warm_up_is_ignored_and_none_counts_in_the_audit():
    candles = walk(5 * DAY)
    states, fresh = learned(candles), np.zeros(1, HORIZON)
    for hours in (hourly(candles)[-50:], hourly(candles)[:0]):
        prime(states, 0, hours)
        prime(fresh, 0, hours)
    assert states == learned(candles)
    assert not fresh["audits"]["checked"].any()


def test_the_audit_counts_what_the_fans_promised():
    candles, states = walk(300 * 60, SIGMA * np.tile(np.repeat([1, 1, 3], 100), 60)), None
    covered, touched, volumes = np.zeros(2), np.zeros(2), 0
    for before, hour in zip(candles.reshape(-1, 60), candles.reshape(-1, 60)[1:], strict=False):
        states = learned(before, states)
        fan, close = PriceFan(states, 60), hour["close"][-1]
        covered += (fan.quantiles([0.05, 0.01]) <= close)[0] & (
            close <= fan.quantiles([0.95, 0.99])[0]
        )
        touched += hour["low"].min() <= fan.lowest([0.05, 0.01])[0]
        touched += hour["high"].max() >= fan.highest([0.95, 0.99])[0]
        low, high = VolumeFan(states, 60).quantiles([0.05, 0.95])[0]
        volumes += low <= hour["volume"][-1] <= high
    audits = learned(hour, states)["audits"][0]
    assert audits["checked"].tolist() == [299, 60, 12]
    assert touched.all()
    assert (audits["covered"][0] == covered).all()
    assert (audits["touched"][0] == touched).all()
    assert audits["volume_covered"][0] == volumes


def test_a_forecast_due_in_an_outage_is_not_checked():
    candles = walk(5 * 60)
    assert learned(np.delete(candles, np.s_[170:200]))["audits"]["checked"][0, 0] == 2


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0, 0.0, 1e-90, 1e90])
@pytest.mark.parametrize("field", ["high", "low", "close", "volume"])
def test_one_bad_number_does_no_lasting_harm(field, bad):
    candles = walk(8 * DAY)
    clean = learned(candles)
    candles[field][5 * DAY] = bad
    states = learned(candles)
    assert width(states, DAY) == pytest.approx(width(clean, DAY), rel=0.5)
    assert_allclose(*(VolumeFan(s, DAY).quantiles(LEVELS) for s in (states, clean)), rtol=0.5)


def test_a_price_that_never_moved_has_a_thin_fan():
    fan = PriceFan(learned(candles_of(np.zeros((3 * DAY, 1)))), DAY)
    assert_allclose(fan.quantiles(LEVELS), 100, rtol=1e-4)
    assert fan.touch(101) < 1e-9
