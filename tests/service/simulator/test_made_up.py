import numpy as np

from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.simulator import made_up_market

END = 20_000 * DAY


def test_the_seed_fixes_the_market():
    first, again, other = (made_up_market(seed, END, 1)[0].rows for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_candles_are_sound_and_move_together():
    market = made_up_market(0, END + 5, 3, symbols=28)
    assert len({part.symbol for part in market}) == 28
    for rows in (part.rows for part in market):
        assert np.array_equal(rows["time"], np.arange(END - 3 * DAY, END, MINUTE))
        assert np.array_equal(rows["open"][1:], rows["close"][:-1])
        assert (rows["high"] >= np.maximum(rows["open"], rows["close"])).all()
        assert (rows["low"] <= np.minimum(rows["open"], rows["close"])).all()
        assert (rows["low"] > 0).all()
        assert (rows["trades"] >= 1).all()
        assert (rows["taker_buy_volume"] <= rows["volume"]).all()
    returns = np.diff(np.log([part.rows["close"] for part in market]))
    assert np.corrcoef(returns).min() > 0.3
    assert returns.mean(axis=0).min() < -0.005  # A crash.
