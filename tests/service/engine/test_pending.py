import numpy as np

from tickwatch.service.engine.pending import PendingBars
from tickwatch.service.engine.scores import Scores
from tickwatch.service.schema.ticks import blank_candles


def bars(owner, *times, column="x"):
    ticks = blank_candles(len(times))
    ticks["time"] = times
    readings = {"price": {column: np.array(times, float)}}
    return Scores([owner], np.zeros(len(times), np.int64), ticks, readings)


def listed(scores):
    return [
        (scores.owners[k], int(t)) for k, t in zip(scores.index, scores.ticks["time"], strict=True)
    ]


def test_bars_wait_for_the_watermark_and_a_late_one_passes_without_joining_a_basket():
    pending = PendingBars()
    assert listed(pending.advance(bars("a", 1, 2, 3), 1)) == [("a", 1)]
    arrivals = bars("b", 1, 2)
    assert listed(pending.completed_by(arrivals, 2)) == [("a", 2), ("b", 2)]
    assert listed(pending.advance(arrivals, 2)) == [("a", 2), ("b", 1), ("b", 2)]
    assert listed(pending.advance(bars("b", 3), 0)) == []
    assert pending.watermark == 2


def test_bars_saved_before_a_stage_existed_get_blanks_in_its_column():
    old, new = PendingBars(), PendingBars()
    old.advance(bars("a", 5), 4)
    for saved in old.save():
        new.restore(saved)
    assert new.watermark == 4
    released = new.advance(bars("b", 5, column="y"), 5)
    np.testing.assert_array_equal(released.readings["price"]["y"], [np.nan, 5])


def test_a_forgotten_owner_leaves_no_bar_behind():
    pending = PendingBars()
    pending.advance(bars("a", 5).followed_by(bars("b", 5)), None)
    pending.drop("a")
    assert listed(pending.scores) == [("b", 5)]
