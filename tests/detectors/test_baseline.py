import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tickwatch.detectors import (
    LEVELS,
    LevelBaseline,
    Lookout,
    PriceBaseline,
    Scusum,
    VolumeBaseline,
)
from tickwatch.detectors.baseline.settings import BaselineSettings, price_settings
from tickwatch.detectors.baseline.state import BASELINE, LONG_SLOTS, phase_of
from tickwatch.detectors.baseline.step import run_baseline


def walk(length, step=0.001, tick=None):
    prices = 100 * np.exp(np.cumsum(step * np.random.default_rng(0).standard_t(4, length)))
    return np.round(prices / tick) * tick if tick else prices


def volumes(length):
    random = np.random.default_rng(0)
    rhythm = np.sin(np.arange(length) * 2 * np.pi / 1440)
    return random.lognormal(rhythm, 0.7) * (random.random(length) > 0.03)


def levels(length):
    return 5 * np.sin(np.arange(length) * np.pi / 12) + np.random.default_rng(0).gumbel(size=length)


SERIES = {
    "price": (PriceBaseline, walk),
    "wild price": (PriceBaseline, lambda length: walk(length, step=0.02)),
    "price in ticks": (PriceBaseline, lambda length: walk(length, tick=0.1)),
    "volume": (VolumeBaseline, volumes),
    "level": (lambda: LevelBaseline(season=24), levels),
}
each_series = pytest.mark.parametrize(("make", "series"), SERIES.values(), ids=SERIES)


def plain_baseline(values, s):
    """Errors and surprisals of positive values that never repeat, on the logarithm."""
    logs = np.log(values)
    level, trend, burst, swell = logs[0], 0.0, 0.0, 0.0
    long, short, sizes = np.zeros(48), np.zeros(60), np.zeros(3)
    rates = np.array([s.fast_rate, s.medium_rate, s.slow_rate])
    weights = np.array([s.fast_weight, s.medium_weight, 1 - s.fast_weight - s.medium_weight])
    for n in range(1, len(logs)):
        day, hour = n % 1440 // 30, n % 60
        season = long[day] + short[hour]
        shift, factor = (0, max(1 + season, 0.3)) if s.seasonal_scale else (season, 1)
        error = logs[n] - (level + burst + swell + shift)
        size = error / (weights @ sizes * factor) if n > 1 else 0.0
        yield error, stats.t.logpdf(0, 4) - stats.t.logpdf(size, 4)

        sizes += np.maximum(rates, 1 / n) * (abs(error) / factor - sizes)
        trend = (trend + s.trend_gain * error) * s.trend_damping
        level += max(s.level_gain, 0.5 / n) * error + trend
        burst = (burst + s.burst_gain * error) * s.burst_damping
        swell = (swell + s.swell_gain * error) * s.swell_damping
        lesson = (min(abs(size), 6) - 1) * factor * (n > 10) if s.seasonal_scale else error
        long[day] += s.long_season_gain * lesson
        short[hour] += s.short_season_gain * lesson
        if n % 1440 == 0:
            long, short = long - long.mean(), short - short.mean()


@pytest.mark.parametrize("make", [PriceBaseline, VolumeBaseline])
def test_it_agrees_with_a_plain_reference(make):
    values, baseline = walk(3000, step=0.001 if make is PriceBaseline else 0.4), make()
    scored = baseline.update(values)[200:]
    errors, surprisals = np.array(list(plain_baseline(values, baseline._settings)))[199:].T
    assert_allclose(scored["error"], errors, atol=1e-7)
    assert_allclose(scored["surprisal"], surprisals, atol=1e-3)


@pytest.mark.parametrize("idle", [0, 0.2])
@pytest.mark.parametrize("jitter", [0, 0.002, 0.03])
def test_a_volume_that_turns_steady_is_no_news_until_it_surges(jitter, idle):
    random = np.random.default_rng(0)
    steady = 2 * random.lognormal(0, jitter, 28_000) * (random.random(28_000) >= idle)
    scored = VolumeBaseline().update(np.concatenate([random.lognormal(3, 0.5, 2000), steady, [40]]))
    sudden = Lookout().update(scored["surprisal"])
    sustained = Scusum().update(scored["error"])["probability"]
    # Noise above the least scale is rare now and then, as promised.
    assert np.minimum(sudden, sustained)[4320:-1].min() > (5e-4 if jitter < 0.03 else 1e-5)
    assert sudden[-1] < 1e-4
    assert scored["quantiles"][-1, 5] > 2


@each_series
def test_the_pit_is_uniform_and_quantiles_hold(make, series):
    values = series(60_000)
    scored, values = make().update(values)[5000:], values[5000:, None]
    assert stats.kstest(scored["pit"], "uniform").statistic < 0.01
    if len(np.unique(values)) > len(values) / 2:
        slack = 0.1 * np.minimum(LEVELS, 1 - LEVELS)
        assert ((values < scored["quantiles"]).mean(axis=0) < LEVELS + slack).all()
        assert ((values <= scored["quantiles"]).mean(axis=0) > LEVELS - slack).all()


@each_series
def test_each_value_is_judged_by_the_forecast_given_before_it(make, series):
    values, baseline = series(2300), make()
    baseline.update(values[:2000])
    for value, missing in zip(values[2000:], [0, 0, 0, 1, 9] * 60, strict=True):
        expected = baseline.forecast(missing + 1).quantiles(LEVELS)[-1]
        scored = baseline.update([np.nan] * missing + [value])
        assert_allclose(scored["quantiles"][-1], expected, rtol=1e-11)


@each_series
def test_bands_hold_nine_in_ten_at_every_horizon(make, series):
    values, baseline, horizons = series(110_000), make(), np.array([1, 5, 15, 30, 60])
    baseline.update(values[:5000])
    inside = []
    for now in range(5000, len(values) - 200, 67):
        low, high = baseline.forecast(60).quantiles([0.05, 0.95])[horizons - 1].T
        actual = values[now - 1 + horizons]
        inside.append((low <= actual) & (actual <= high))
        baseline.update(values[now : now + 67])
    assert_allclose(np.mean(inside, axis=0), 0.9, atol=0.03)


@each_series
def test_the_cdf_inverts_the_quantiles(make, series):
    baseline = make()
    baseline.update(series(3000))
    forecast = baseline.forecast(20)
    for level in (0.2, 0.99):
        assert forecast.cdf(forecast.quantiles(level)[-1, 0])[-1] == pytest.approx(level)
    assert_allclose(forecast.cdf(-np.inf), 0)
    assert_allclose(forecast.cdf(np.inf), 1)


def test_one_tick_is_no_surprise_on_a_quiet_pair_and_a_depeg_is():
    moved = np.random.default_rng(0).random(10_000) < 0.02
    prices = np.append(1 + 1e-4 * (np.cumsum(moved) % 2), 0.97)
    surprisals = PriceBaseline().update(prices)["surprisal"]
    assert surprisals[1000:-1].max() == 0
    assert surprisals[-1] > 20


def test_a_move_across_a_gap_is_judged_by_the_gap():
    prices = walk(3000)
    prices[-1] = prices[-2] * 1.02
    steps = np.append(np.arange(2999), 3400)
    assert PriceBaseline().update(prices)["pit"][-1] > 0.999
    assert PriceBaseline().update(prices, steps=steps)["pit"][-1] < 0.9


def test_a_level_survives_a_wild_value_and_follows_a_lasting_change():
    values = levels(3000)
    values[2000] = 1e12
    values[2500:] += 1e4
    baseline = LevelBaseline(season=24)
    assert np.abs(baseline.update(values[:2500])["error"][-200:]).mean() < 2
    assert np.abs(baseline.update(values[2500:])["error"][-200:]).mean() < 1e3


def test_impossible_repeated_and_late_values_are_skipped():
    baseline = PriceBaseline()
    baseline.update(walk(100))
    scored = baseline.update([100, 100, 0, -1, 100], steps=[99, 50, 100, 101, 102])
    assert_array_equal(np.isnan(scored["pit"]), [True, True, True, True, False])


def test_a_forecast_stays_as_it_was_made():
    baseline = PriceBaseline()
    baseline.update(walk(100))
    forecast = baseline.forecast(3)
    before = forecast.quantiles(LEVELS)
    baseline.update(200)
    assert_array_equal(forecast.quantiles(LEVELS), before)


def test_bad_requests_name_their_cause():
    baseline = PriceBaseline()
    with pytest.raises(ValueError, match="warming up: 0 of 30"):
        baseline.forecast(1)
    baseline.update(walk(30))
    with pytest.raises(ValueError, match="from 1 to 60"):
        baseline.forecast(61)
    with pytest.raises(ValueError, match="between 0 and 1"):
        baseline.forecast(1).quantiles([0.5, 1])
    with pytest.raises(ValueError, match="one step per value"):
        baseline.update([1, 2], steps=[1])


@pytest.mark.parametrize("length", [49, 96, 168, 1440, 86_400])
def test_slots_divide_a_cycle_evenly(length):
    settings = BaselineSettings(long_season=length)
    edges = np.arange(LONG_SLOTS) * length // LONG_SLOTS
    for step in np.concatenate([edges - 1, edges, edges + 1]):
        assert phase_of(step, settings).long_slot == step % length * LONG_SLOTS // length


def test_series_in_one_call_do_not_mix():
    prices = np.column_stack([walk(500, tick=0.1), walk(500, step=0.02)])
    rows, steps = np.tile([0, 1], 500), np.repeat(np.arange(500), 2)
    scored = run_baseline(np.zeros(2, BASELINE), rows, steps, prices.ravel(), price_settings())
    assert scored[1::2].tobytes() == PriceBaseline().update(prices[:, 1]).tobytes()
