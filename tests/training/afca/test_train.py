from dataclasses import replace

import numpy as np
import pytest

from tests.detectors.afca.markets import MINUTE, assert_same, candles_of, market_returns, score
from tickwatch.detectors.afca import Afca
from tickwatch.training.afca import Architecture, Settings, train_afca
from tickwatch.training.fitting import Schedule, TrainingError

BRIEF = Settings(schedule=Schedule(epochs=1, steps=2), members=1, baskets=2)


def basket_of(returns):
    return {f"COIN{k}": candles.copy() for k, candles in enumerate(candles_of(returns).T)}


@pytest.mark.parametrize(("layer", "depth"), [("linear", 3), ("lstm", 1), ("af-lstm", 2)])
def test_each_kind_of_layer_is_served_the_same_however_bars_are_cut(tmp_path, layer, depth):
    settings = replace(BRIEF, architecture=Architecture(layer=layer, depth=depth))
    card = train_afca(basket_of(market_returns(600, 6)), MINUTE, tmp_path / "mine", settings)
    detector, candles = Afca(tmp_path / "mine.onnx"), candles_of(market_returns(320, 9, seed=1))
    assert detector.card.sha256 == card.sha256
    states = detector.new_states(9)
    by_bar = np.vstack([score(detector, bar[None], states=states) for bar in candles])
    assert np.isfinite(by_bar["probability"][-1]).all()
    assert_same(by_bar, score(detector, candles))


def test_training_learns_what_the_market_beta_cannot(tmp_path):
    returns = market_returns(1500, 8)
    own = returns - returns.mean(axis=1, keepdims=True)
    returns[1:] -= 0.6 * own[:-1]  # A coin gives back part of its own last move.
    schedule = Schedule(epochs=2, steps=25, learning_rate=2e-2)
    settings = replace(BRIEF, architecture=Architecture(layer="linear"), schedule=schedule)
    scores = train_afca(basket_of(returns), MINUTE, tmp_path / "mine", settings).validation
    assert scores["r2"] > scores["r2_market_factor"] + 0.05


def test_a_seed_gives_the_same_ensemble_again(tmp_path):
    basket, settings = basket_of(market_returns(600, 5)), replace(BRIEF, members=2)
    first, second = (train_afca(basket, MINUTE, tmp_path / name, settings) for name in "ab")
    assert first == second


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (market_returns(600, 4), "at least 5 coins"),
        (market_returns(100, 6), "too few bars"),
        (np.zeros((600, 6)), "never move"),
    ],
)
def test_unusable_data_is_refused_and_nothing_is_written(tmp_path, returns, message):
    with pytest.raises(TrainingError, match=message):
        train_afca(basket_of(returns), MINUTE, tmp_path / "mine", BRIEF)
    assert not list(tmp_path.iterdir())


def test_coins_that_never_trade_together_are_refused(tmp_path):
    basket = basket_of(market_returns(3000, 6))
    apart = {name: c[500 * k : 500 * (k + 1)] for k, (name, c) in enumerate(basket.items())}
    with pytest.raises(TrainingError, match="too few bars"):
        train_afca(apart, MINUTE, tmp_path / "mine", BRIEF)
