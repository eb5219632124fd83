"""Large moves: their true size, their rarity, and a scale that a crash leaves alone."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.prices import DAY, HOUR, MINUTE, START, candles_of, hourly, walk
from tickwatch.detectors.moves import MOVES, SPANS, MovesSettings, prime, run_moves


def run(candles, state=None, **settings):
    state = np.zeros(1, MOVES) if state is None else state
    return run_moves(state, np.zeros(len(candles), np.int64), candles, MovesSettings(**settings))


def reported(moves):
    return np.flatnonzero(moves["probability"] > 0)


def days_apart(moves):
    return 1 / 1440 / moves["probability"]


def same(first, second):
    return all(np.array_equal(first[n], second[n], equal_nan=True) for n in first.dtype.names)


def test_a_crash_is_followed_to_its_end_and_leaves_the_scale_alone():
    closes = walk(40 * 1440)
    closes[-600:] *= np.exp(-np.minimum(np.arange(600) / 300, 1))
    candles = candles_of(closes)
    moves = run(candles)
    crash = moves[-600:][reported(moves[-600:])]
    assert len(crash) > 10
    assert (crash["extreme"] < crash["origin"]).all()
    assert crash["extreme"].min() < 1.1 * closes[-600:].min()
    assert days_apart(crash).max() > 1000
    assert moves["scale"][-1] < 1.02 * moves["scale"][-601]


@pytest.mark.parametrize("interval", [MINUTE, 5 * MINUTE, HOUR, DAY])
def test_a_move_runs_from_a_close_to_the_bars_extreme(interval):
    returns = np.random.default_rng(1).standard_t(3, 6000) / 1000
    candles = candles_of(100 * np.exp(returns.cumsum()), interval, spread=0.0005)
    candles = np.delete(candles, np.r_[3000:3007, 4000:4100])
    moves = run(candles, interval=interval, prior=MovesSettings().prior._replace(threshold=0.2))
    assert len(reported(moves)) > 3
    for at in reported(moves):
        move, bar = moves[at], candles[at]
        first = np.searchsorted(candles["time"], move["since"] - interval)
        assert first < at
        assert_allclose(move["origin"], candles["close"][first])
        assert_allclose(move["extreme"], bar["low" if move["extreme"] < move["origin"] else "high"])


def test_each_window_reaches_back_its_span_and_at_most_a_fifth_more():
    changes = run(candles_of(np.exp(np.arange(4000) / 1e4)))["changes"][2000:] * 1e4
    assert_allclose(changes.min(axis=0), SPANS, rtol=1e-4)
    assert (changes.max(axis=0) <= 1.2 * np.array(SPANS)).all()


@pytest.mark.parametrize(("side", "factor"), [("low", 0.7), ("high", 1.3)])
def test_a_wick_is_seen_in_its_own_bar(side, factor):
    candles = candles_of(walk(4000))
    candles[side][3500] = factor * candles["close"][3500]
    moves = run(candles)
    assert list(reported(moves[3490:])) == [10]
    assert moves["wick"][3500]
    assert_allclose(moves["extreme"][3500], candles[side][3500])


@pytest.mark.parametrize("minutes", [45, 300, 4 * 1440])
@pytest.mark.parametrize("factor", [0.8, 1000])
def test_a_move_across_a_halt_is_reported_once_at_its_true_size(minutes, factor):
    closes = walk(6000)
    closes[3600:] *= factor
    closes[3900:] *= 0.97
    candles = candles_of(closes)
    candles["time"][3600:] += minutes * MINUTE
    moves = run(candles)
    assert list(reported(moves[3600:3900])) == [0]
    assert moves["since"][3600] == candles["time"][3599] + MINUTE
    assert_allclose(moves["origin"][3600], closes[3599])
    assert moves["probability"][3900] > 0


def test_the_rate_is_learned_for_a_coin_unlike_the_prior():
    returns = np.random.default_rng(2).standard_t(2.2, 700 * 1440) / 3000
    candles = candles_of(np.exp(returns.cumsum()))
    moves = run(candles)[200 * 1440 :]
    for days in (4, 20):
        blocks = np.unique(np.flatnonzero(days_apart(moves) > days) // 360)
        assert 0.5 < len(blocks) * days / 500 < 2


def test_the_largest_in_so_long_is_true():
    closes = walk(12 * 1440)
    for day, factor in ((3, 0.8), (6, 0.9), (9, 0.7)):
        closes[day * 1440 :] *= factor
    candles = candles_of(closes)
    since = run(candles)["largest_since"]
    assert since[6 * 1440] == candles["time"][3 * 1440]
    assert since[9 * 1440] == START


@pytest.mark.parametrize("first", ["klines", "minutes"])
def test_hourly_klines_teach_what_the_minutes_would_have(first):
    closes = walk(42 * 1440, size=0.003)
    closes[-10:] *= 0.2
    candles, state = candles_of(closes), np.zeros(1, MOVES)
    if first == "minutes":
        run(candles[-120:-60], state)
    prime(state, 0, hourly(candles[:-60]))
    once = state.copy()
    prime(state, 0, hourly(candles[:-60]))
    assert state.tobytes() == once.tobytes()
    primed, seen = run(candles[-60:], state)[-10], run(candles)[-10]
    assert_allclose(primed["scale"], seen["scale"], rtol=0.02)
    assert primed["largest_since"] == primed["known_since"] == START


def test_batches_and_neighbours_change_nothing():
    candles = candles_of(walk(5000) * np.where(np.arange(5000) > 3000, 0.9, 1))
    other = candles_of(walk(5000, seed=1))
    both, rows = np.stack([other, candles], axis=1).ravel(), np.tile([0, 1], 5000)
    states = np.zeros(2, MOVES)
    parts = [
        run_moves(states, rows[start:end], both[start:end], MovesSettings())
        for start, end in pairwise([0, 1, 1, 77, 6002, 6003, 10_000])
    ]
    assert same(np.concatenate(parts)[1::2], run(candles))


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0, -1.0])
def test_an_unusable_price_is_no_move(bad):
    candles = candles_of(walk(3000))
    for at, name in enumerate(("close", "low", "high"), 2000):
        candles[name][at] = bad
    moves = run(candles)
    assert not len(reported(moves[1990:2100]))
    assert np.isfinite(moves["weekly"][2001:]).all()


def test_a_quiet_pairs_single_ticks_are_no_moves():
    ticks = np.cumsum(np.random.default_rng(3).random(30 * 1440) < 0.002) % 2
    assert not len(reported(run(candles_of(1 + ticks / 100))))
