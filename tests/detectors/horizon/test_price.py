import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.detectors.horizon.markets import learned, walk
from tickwatch.detectors import LEVELS, PriceBaseline
from tickwatch.detectors.horizon import HORIZON, PriceFan
from tickwatch.detectors.horizon.tails import t4_beyond, t4_chance

STEPS = np.arange(1, 1441)
CANDLES = walk(4000)


def baseline_of(candles):
    baseline = PriceBaseline()
    baseline.update(candles["close"])
    return baseline.forecast


@pytest.fixture(scope="module", params=[None, 0.5, 1, 2])
def fan(request):
    """Alone, and from a near model that finds the market calmer, the same, or wilder."""
    near = request.param and baseline_of(walk(4000, 0.001 * request.param))
    return PriceFan(learned(CANDLES), STEPS, near)


def test_the_t4_is_scipys():
    chances = np.array([1, 0.5, 0.1, 1e-3, 1e-9])
    assert_allclose(t4_beyond(chances), stats.t.isf(chances / 2, 4), atol=1e-7)
    assert_allclose(t4_chance(t4_beyond(chances)), chances, rtol=1e-6)


def test_the_fan_widens_around_the_last_price_with_no_step(fan):
    quantiles = fan.quantiles([1e-6, *LEVELS, 1 - 1e-6])
    assert (quantiles[:, 4] == CANDLES["close"][-1]).all()
    assert (np.diff(quantiles, axis=1) > 0).all()
    growth = np.diff(np.log(quantiles[:, 5:] / fan.last), axis=0)
    assert (growth >= 0).all()
    assert 0.4 < growth[59, 1] / growth[58, 1] < 2.5


def test_the_first_minute_is_the_near_models():
    near = baseline_of(CANDLES)
    assert_allclose(
        PriceFan(learned(CANDLES), 1, near).quantiles(LEVELS), near(1).quantiles(LEVELS)
    )


@pytest.mark.parametrize("step", [1, 7, 60, 61, 1000])
def test_a_step_does_not_depend_on_the_others_asked_for(step):
    states, near = learned(CANDLES), baseline_of(CANDLES)
    whole = PriceFan(states, STEPS, near).quantiles(LEVELS)
    assert_allclose(PriceFan(states, step, near).quantiles(LEVELS)[0], whole[step - 1], rtol=1e-12)


@pytest.mark.parametrize("level", [1e-7, 0.013, 0.3, 0.77, 0.999])
def test_chances_invert_quantiles(fan, level):
    for k in (0, 44, 1439):
        assert fan.cdf(fan.quantiles(level)[k, 0])[k] == pytest.approx(level, rel=1e-5)
        assert fan.touch(fan.lowest(level)[k, 0])[k] == pytest.approx(level, rel=1e-5)
        assert fan.touch(fan.highest(level)[k, 0])[k] == pytest.approx(1 - level, rel=1e-5)


def test_a_level_is_touched_about_twice_as_often_as_it_is_closed_beyond(fan):
    level = fan.quantiles(0.05)[239, 0]
    touch = fan.touch(level)
    assert 0.09 < touch[239] < 0.14
    assert (touch >= fan.cdf(level)).all()
    assert (np.diff(touch) >= 0).all()


def test_levels_at_the_price_and_out_of_reach(fan):
    assert (fan.touch(fan.last) == 1).all()
    for level, below in ((-5, 0), (0, 0), (1e300, 1), (np.inf, 1)):
        assert (fan.touch(level) == 0).all()
        assert (fan.cdf(level) == below).all()


@pytest.mark.parametrize("short", [False, True])
def test_risk_is_the_tail_of_the_same_distribution(short):
    fan, sign = PriceFan(learned(CANDLES), [60, 1440]), 1 if short else -1
    tail = 0.01 * np.append(1, (np.arange(200_000) + 0.5) / 200_000)
    losses = sign * (fan.quantiles(1 - tail if short else tail) / fan.last - 1)
    risk = fan.risk(0.99, short=short)
    assert_allclose(risk.value_at_risk, losses[:, 0])
    assert_allclose(risk.expected_shortfall, losses[:, 1:].mean(axis=1), rtol=2e-3)


def test_the_wildest_coin_has_a_finite_shortfall():
    fan = PriceFan(learned(walk(3000, 0.02)), 1440)
    long, short = fan.risk(0.999), fan.risk(0.999, short=True)
    assert 0 < long.value_at_risk < long.expected_shortfall < 1
    assert short.value_at_risk < short.expected_shortfall < 2 * short.value_at_risk


def test_a_quiet_pair_most_likely_stays_put_for_a_minute_but_not_for_a_day():
    candles = walk(4000, 0.002 * (np.random.default_rng(1).random(4000) < 0.1))
    fan = PriceFan(learned(candles), [1, 1440], baseline_of(candles))
    assert (fan.quantiles([0.25, 0.75]) == fan.last).tolist() == [[True, True], [False, False]]
    assert fan.cdf(fan.last)[0] > 0.85


def test_bad_questions_name_their_fault(fan):
    for ask, cause in [
        (lambda: PriceFan(learned(CANDLES), 1441), "from 1 to 1440"),
        (lambda: PriceFan(learned(CANDLES), [0, 5]), "from 1 to 1440"),
        (lambda: PriceFan(np.zeros(1, HORIZON), 5), "warming up"),
        (lambda: fan.lowest(1.0), "between 0 and 1"),
        (lambda: fan.touch(np.nan), "must be a number"),
        (lambda: fan.risk(99), "confidence"),
    ]:
        with pytest.raises(ValueError, match=cause):
            ask()
