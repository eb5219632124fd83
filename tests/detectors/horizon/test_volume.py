import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.detectors.horizon.markets import learned, walk
from tickwatch.detectors import LEVELS, VolumeBaseline
from tickwatch.detectors.horizon import VolumeFan

STEPS = np.arange(1, 1441)


def fan_of(candles):
    baseline = VolumeBaseline()
    baseline.update(candles["volume"])
    return VolumeFan(learned(candles), STEPS, baseline.forecast), baseline


def test_the_band_holds_the_next_day():
    candles = walk(30 * 1440)
    fan, baseline = fan_of(candles[:-1440])
    quantiles, volume = fan.quantiles(LEVELS), candles["volume"][-1440:]
    assert 0.85 < np.mean((quantiles[:, 1] < volume) & (volume < quantiles[:, 5])) < 0.98
    assert (np.diff(quantiles, axis=1) > 0).all()
    assert_allclose(quantiles[:1], baseline.forecast(1).quantiles(LEVELS))


@pytest.mark.parametrize("level", [0.01, 0.6, 0.999])
def test_the_cdf_inverts_the_quantiles(level):
    fan, _ = fan_of(walk(3000))
    for k in (0, 20, 59, 1439):
        assert fan.cdf(fan.quantiles(level)[k, 0])[k] == pytest.approx(level, rel=0.01)


def test_minutes_without_a_trade_keep_their_share():
    candles = walk(5000)
    candles["volume"] *= np.random.default_rng(0).random(5000) < 0.3
    fan, _ = fan_of(candles)
    assert not fan.quantiles(0.5).any()
    assert_allclose(fan.cdf(0), 0.7, atol=0.1)
    assert not fan.cdf(-1).any()


def test_no_volume_no_forecast():
    candles = walk(100)
    candles["volume"] = np.nan
    with pytest.raises(ValueError, match="no volume"):
        VolumeFan(learned(candles), 60)
