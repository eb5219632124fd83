import numpy as np
import pytest

from tests.detectors.afca.markets import candles_of, market_returns
from tickwatch.training.afca.published import fit_published, split_bars
from tickwatch.training.fitting import Schedule, TrainingError


def fits(returns, layer, seeds=1):
    basket = [candles.copy() for candles in candles_of(returns).T]
    return fit_published(basket, layer, 1, seeds=seeds, schedule=Schedule(epochs=1, steps=2))


@pytest.mark.parametrize("layer", ["linear", "lstm", "af-lstm"])
def test_the_published_fit_sees_only_the_bars_before(layer):
    returns, start = market_returns(600, 5), split_bars(600)[1]
    calm = fits(returns, layer)
    returns[start + 30] += 0.05
    moved = fits(returns, layer)
    assert calm.shape == (90, 5)
    np.testing.assert_array_equal(calm[:31], moved[:31])
    assert (calm[31] != moved[31]).any()


def test_coins_with_different_bars_are_refused():
    first, second = candles_of(market_returns(600, 2)).T
    with pytest.raises(TrainingError, match="same bars"):
        fit_published([first, second[1:]], "linear", 0)
