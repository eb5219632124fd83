"""What a coin's score may depend on, and what it must find."""

import json
import shutil

import numpy as np
import pytest

from tests.detectors.afca.markets import (
    MINUTE,
    NOISE,
    assert_same,
    candles_of,
    market_returns,
    score,
)
from tickwatch.detectors.afca import MIN_COINS, WARM_UP, Afca
from tickwatch.detectors.models import ModelError, pretrained

BAR = 350


def with_shock(afca, shock, coins=8):
    returns = market_returns(400, coins)
    returns[BAR] += shock
    return score(afca, candles_of(returns))


@pytest.mark.parametrize("coins", [5, 6, 60])
@pytest.mark.parametrize("size", [-3.0, 0.002])
def test_a_fit_and_its_scale_ignore_the_coins_own_candle(afca, coins, size):
    calm = with_shock(afca, 0, coins)[BAR]
    for coin in range(5):
        moved = with_shock(afca, size * (np.arange(coins) == coin), coins)[BAR, coin]
        assert moved["move"] == pytest.approx(calm["move"][coin] + size)
        assert (moved["fit"], moved["scale"]) == (calm["fit"][coin], calm["scale"][coin])


def test_a_fit_follows_the_other_coins(afca):
    calm, moved = with_shock(afca, 0), with_shock(afca, 0.02 * (np.arange(8) != 4))
    assert moved["fit"][BAR, 4] - calm["fit"][BAR, 4] == pytest.approx(0.02, rel=0.25)
    assert moved["probability"][BAR, 4] < 0.01  # It stayed behind.


def test_later_bars_change_nothing(afca):
    assert_same(with_shock(afca, 0)[:BAR], with_shock(afca, -0.5)[:BAR])


@pytest.mark.parametrize("coins", [5, 20])
def test_one_coins_collapse_is_its_own_and_spares_the_others(afca, coins):
    returns = market_returns(500, coins)
    calm = score(afca, candles_of(returns))[BAR:]
    returns[BAR : BAR + 40, 0] = np.random.default_rng(0).normal(-0.2, 0.3, 40)
    scores = score(afca, candles_of(returns))[BAR:]
    assert scores["probability"][0, 0] < 1e-5
    assert abs(scores["fit"][:40, 0].sum()) < 0.05 * abs(scores["move"][:40, 0].sum())
    assert calm["probability"][:, 1:][scores["probability"][:, 1:] < 1e-4].max(initial=0) < 0.01


def test_a_crash_of_the_whole_market_is_nobodys_own(afca):
    crash = -0.1 * np.linspace(0.7, 1.3, 20) * np.random.default_rng(0).normal(1, 0.15, 20)
    scores = with_shock(afca, crash, 20)
    assert scores["probability"][BAR].min() > 1e-3
    assert (scores["scale"][BAR] > 5 * scores["scale"][BAR - 1]).all()


def test_probabilities_keep_their_promise_and_the_fit_nears_the_best_possible(afca):
    scores = score(afca, candles_of(market_returns(20_000, 10)))[5000:]
    for level in (0.1, 0.01):
        assert np.mean(scores["probability"] < level) == pytest.approx(level, rel=0.3)
    assert 0.7e-3 < np.mean(scores["probability"] < 1e-3) < 1.3e-3
    own_variance = 1.5 * NOISE**2
    assert np.var(scores["move"] - scores["fit"]) < 1.2 * own_variance


def ragged_basket(bars, coins):
    present = np.random.default_rng(2).random((bars, coins)) > 0.03
    present[:40, 0] = present[350:, 1] = present[370:373] = False
    return candles_of(market_returns(bars, coins)), present


@pytest.mark.parametrize("coins", [6, 13, 70])
@pytest.mark.parametrize("bars_per_call", [1, 7])
def test_cuts_and_restarts_change_no_bit(afca, coins, bars_per_call):
    candles, present = ragged_basket(420, coins)
    whole_states, states = afca.new_states(coins), afca.new_states(coins)
    whole = score(afca, candles, present, whole_states)
    assert np.isfinite(whole["probability"]).any()
    for start in range(0, len(candles), bars_per_call):
        part = slice(start, start + bars_per_call)
        states = np.frombuffer(bytearray(states.tobytes()), afca.state_dtype)
        assert_same(score(afca, candles[part], present[part], states), whole[part])
    assert_same(states[["memory", "lookout"]], whole_states[["memory", "lookout"]])


@pytest.mark.parametrize("coins", [9, 70])
def test_the_order_of_candles_and_the_numbering_of_rows_change_no_bit(afca, coins):
    candles, present = ragged_basket(420, coins)
    random = np.random.default_rng(3)
    order, numbers = random.permutation(present.sum()), random.permutation(200)
    rows = numbers[np.nonzero(present)[1]][order]
    shuffled = afca.step(afca.new_states(200), rows, candles[present][order], MINUTE)
    assert_same(shuffled, score(afca, candles, present)[present][order])


def test_a_replay_longer_than_a_chunk_equals_its_halves(afca):
    candles, states = candles_of(market_returns(5000, 7)), afca.new_states(7)
    halves = [score(afca, half, states=states) for half in np.split(candles, 2)]
    assert_same(np.vstack(halves), score(afca, candles))


def test_coins_join_leave_and_miss_bars(afca):
    present = np.ones((600, 8), bool)
    present[:200, 0] = present[400:, 1] = present[450, 2] = False
    scored = np.isfinite(score(afca, candles_of(market_returns(600, 8)), present)["probability"])
    assert scored[:, 0].argmax() == 200 + WARM_UP + 1
    assert scored[449:453, 2].tolist() == [True, False, False, True]
    assert scored[WARM_UP + 1 :, 3:].all()


def test_too_few_coins_have_moves_but_no_fit_until_the_others_return(afca):
    present = np.ones((400, MIN_COINS), bool)
    present[330:350, 0] = False
    scores = score(afca, candles_of(market_returns(400, MIN_COINS)), present)
    assert np.isfinite(scores["move"][330:351, 1:]).all()
    assert np.isnan(scores["fit"][330:351]).all()
    assert np.isfinite(scores["probability"][351:]).all()


def test_a_move_across_an_outage_is_not_scored(afca):
    returns, present = market_returns(400, 8), np.ones((400, 8), bool)
    returns[320:BAR] -= 0.002
    present[320:BAR] = False
    scores = score(afca, candles_of(returns), present)
    assert np.isnan(scores["move"][BAR]).all()
    assert np.isnan(scores["probability"][BAR]).all()
    assert scores["probability"][BAR + 1 :].min() > 1e-4


def test_repeated_and_old_candles_are_ignored(afca):
    candles, states = candles_of(market_returns(200, 6)), afca.new_states(6)
    score(afca, candles[:150], states=states)
    again = score(afca, np.vstack([candles[100:], candles[160:]]), states=states)
    assert np.isnan(again["move"][np.r_[:50, 100:140]]).all()
    assert_same(again[50:100], score(afca, candles)[150:])


@pytest.mark.parametrize("field", ["open", "high", "low", "close", "volume"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, -1.0, 1e-90, 1e90])
def test_a_broken_candle_leaves_the_basket_working(afca, field, value):
    candles = candles_of(market_returns(600, 7))
    candles[field][400, 0] = value
    scores = score(afca, candles)
    assert scores["probability"][350:, 1:].min() > 1e-5
    assert scores["probability"][410:, 0].min() > 1e-5


def test_a_pegged_or_idle_pair_raises_no_alarm_until_it_breaks(afca):
    returns = market_returns(900, 8)
    returns[:, 0] = np.diff(np.random.default_rng(0).integers(0, 2, 901)) * 1e-4
    returns[800, 0], returns[:, 1] = -0.02, 0.0
    candles = candles_of(returns)
    candles["high"][:, :2] = candles["low"][:, :2] = candles["close"][:, :2]
    probability = score(afca, candles)["probability"]
    assert np.nanmin(probability[:800, 0]) > 0.01
    assert probability[800, 0] < 1e-5
    assert np.isnan(probability[:, 1]).all()


def test_no_candles_give_no_scores(afca):
    assert score(afca, candles_of(market_returns(5, 5))[:0]).size == 0


def test_a_row_outside_the_states_is_refused(afca):
    with pytest.raises(ValueError, match="outside the states"):
        score(afca, candles_of(market_returns(5, 5)), states=afca.new_states(4))


@pytest.mark.parametrize(("name", "interval"), [("afca-1m", MINUTE), ("afca-1h", 60 * MINUTE)])
def test_a_shipped_models_state_is_under_two_kilobytes(name, interval):
    detector = Afca(pretrained(name))
    assert detector.card.interval == interval
    assert detector.state_dtype.itemsize < 2000


@pytest.mark.parametrize("change", [{"memory": 3}, {"memory": -1}, {"memory": "a"}])
def test_a_card_that_does_not_fit_its_graph_is_refused(tmp_path, change):
    shutil.copy(pretrained("afca-1m"), tmp_path / "mine.onnx")
    card = json.loads(pretrained("afca-1m").with_suffix(".json").read_text())
    card["settings"] |= change
    (tmp_path / "mine.json").write_text(json.dumps(card))
    with pytest.raises(ModelError, match=r"mine\.onnx"):
        Afca(tmp_path / "mine.onnx")
