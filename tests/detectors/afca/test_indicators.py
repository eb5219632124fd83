import numpy as np
import pytest

from tests.detectors.afca.markets import candles_of, market_returns
from tickwatch.detectors.afca import extreme_residuals, indicators, rolling_hurst


def one_coin(returns):
    return candles_of(returns[:, None]).ravel()


@pytest.mark.parametrize("name", ["sma", "dema", "cci", "ad", "atr"])
def test_an_indicator_equals_ta_libs_from_its_first_value(name):
    talib = pytest.importorskip("talib")
    candles = one_coin(market_returns(2000, 1).ravel())
    for field in ("open", "high", "low", "close"):
        candles[field][500:560] = 100.0  # A pair that stops trading.
    high, low, close, volume = (candles[k].copy() for k in ("high", "low", "close", "volume"))
    expected = {
        "sma": talib.SMA(close, 24),
        "dema": talib.DEMA(close, 12),
        "cci": talib.CCI(high, low, close, 24),
        "ad": talib.AD(high, low, close, volume),
        "atr": talib.ATR(high, low, close, 24),
    }
    np.testing.assert_allclose(indicators(candles)[name], expected[name], rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.7])
def test_hurst_recovers_the_exponent_of_fractional_noise(hurst):
    lags = np.abs(np.subtract.outer(*[np.arange(1000)] * 2))
    power = 2 * hurst
    covariance = ((lags + 1) ** power - 2 * lags**power + np.abs(lags - 1) ** power) / 2
    noise = np.random.default_rng(0).standard_normal((1000, 8))
    returns = 1e-3 * (np.linalg.cholesky(covariance) @ noise).T.ravel()
    assert rolling_hurst(one_coin(returns))[200:].mean() == pytest.approx(hurst, abs=0.03)


def test_hurst_of_a_flat_price_is_one_half():
    assert (rolling_hurst(one_coin(np.zeros(50))) == 0.5).all()


@pytest.mark.parametrize("share", [0.01, 0.05])
def test_the_papers_rule_flags_its_share_of_the_largest_residuals(share):
    residuals = np.random.default_rng(0).standard_normal(1000)
    flagged = extreme_residuals(residuals, share)
    assert flagged.sum() == 1000 * share
    assert np.abs(residuals[flagged]).min() > np.abs(residuals[~flagged]).max()
