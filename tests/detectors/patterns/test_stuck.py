import numpy as np
import pytest

from tests.detectors.patterns.bars import DAY, candles_of, frozen, one_row, pegged, thin_pair, walk
from tickwatch.detectors.patterns.stuck import FROZE, MOVED, STUCK, run_stuck


def events_of(candles):
    return run_stuck(np.zeros(1, STUCK), one_row(candles), candles)[0]


def test_a_frozen_price_is_reported_once_and_again_when_it_moves():
    candles = frozen(3 * DAY, DAY, DAY + 800)
    froze, moved = events_of(candles)
    assert (froze["change"], moved["change"]) == (FROZE, MOVED)
    assert DAY + 9 <= froze["at"] < DAY + 15
    assert (moved["at"], moved["run"]) == (DAY + 800, 800)
    assert (moved["since"], moved["price"]) == (candles["time"][DAY], candles["close"][DAY])


def test_one_freeze_does_not_hide_the_next():
    closes = walk(3 * DAY)
    closes[DAY : DAY + 800], closes[DAY + 900 : DAY + 915] = closes[DAY], closes[DAY + 900]
    assert events_of(candles_of(closes))["change"].tolist() == [FROZE, MOVED] * 2


@pytest.mark.parametrize("make", [thin_pair, lambda length: candles_of(pegged(length))])
def test_thin_pairs_and_pegs_may_rest(make):
    candles = make(30 * DAY)
    for name in ("high", "low", "close"):
        candles[name][-500:] = candles["close"][-501]
    assert len(events_of(candles)) == 0


def test_a_price_that_trades_around_one_close_is_not_frozen():
    candles = frozen(2 * DAY, DAY, DAY + 100)
    candles["high"] += 0.01
    assert len(events_of(candles)) == 0


def test_a_market_that_rests_every_night_is_learned():
    steps = np.random.default_rng(0).normal(0, 0.05, 10 * DAY)
    steps[np.arange(len(steps)) % DAY < 120] = 0
    assert len(events_of(candles_of(100 + steps.cumsum()))) == 0
