import numpy as np
import pytest

from tickwatch.service.engine import statistics
from tickwatch.service.engine.findings import rank_of


def summaries():
    return np.zeros(2, statistics.summary_type([""], ["d"]))


def test_a_block_may_step_back_in_time_but_not_in_height():
    clocks, rows = summaries()["clock"], np.zeros(4, np.int64)
    orders, times = np.array([1, 2, 2, 3]), np.array([100, 160, 170, 150])
    spans, ordinals = statistics.admit(clocks, rows, orders, times)
    assert (spans.tolist(), ordinals.tolist()) == ([0, 60, statistics.IGNORED, 0], [1, 2, 0, 3])
    assert clocks[["last_time", "latest_time"]][0].tolist() == (150, 160)


def test_a_missing_value_is_not_counted_and_never_becomes_the_previous():
    latest, values = summaries()["point"]["latest"], np.array([5.0, np.nan, 7.0])
    previous, counts = statistics.count_values(latest, np.zeros(3, np.int64), values)
    assert (previous.tolist(), counts.tolist()) == ([0, 5, 5], [1, 1, 2])


@pytest.mark.parametrize(("in_runs", "expected"), [(False, 3), (True, 2)])
def test_the_track_record_counts_bars_or_runs(in_runs, expected):
    series, chances = summaries()["point"], np.full(101, 0.5)
    chances[[0, 10, 11, 60]] = np.nan, 2e-3, 2e-3, 2e-3
    rows, counts = np.zeros(101, np.int64), np.arange(1, 102)
    statistics.count_probabilities(series["tallies"]["d"], rows, counts, chances, in_runs)
    common, rare, *_ = statistics.track_record("*", series).alert_rates["d"]
    assert (common.count, common.achieved, rare.count) == (expected, expected / 100, 0)


def test_a_probability_at_a_threshold_has_the_milder_rank():
    chances = np.array([np.nan, 5e-4, 4e-4, 1e-4, 9e-5, 0])
    assert rank_of(chances, (5e-4, 1e-4, 1e-5)).tolist() == [0, 0, 1, 1, 2, 3]
