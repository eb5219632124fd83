"""What the pump, peg and stuck kernels all promise."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.detectors.patterns import bars
from tests.detectors.patterns.bars import DAY, one_row
from tickwatch.detectors.patterns.peg import PEG, run_peg
from tickwatch.detectors.patterns.pump import PUMP, PumpModel, run_pump
from tickwatch.detectors.patterns.stuck import STUCK, run_stuck
from tickwatch.service.schema.ticks import MINUTE

SERIES = [
    bars.pump(bars.thin_pair(3 * DAY), 2 * DAY),
    bars.candles_of(np.append(bars.pegged(2 * DAY), np.linspace(1, 0.9, DAY))),
    bars.frozen(3 * DAY, 2 * DAY, 2 * DAY + 100),
]
KERNELS = {
    "pump": (PUMP, lambda s, r, c: run_pump(s, r, c, MINUTE, PumpModel())),
    "peg": (PEG, lambda s, r, c: run_peg(s, r, c, r < 0, MINUTE)[0]),
    "stuck": (STUCK, lambda s, r, c: run_stuck(s, r, c)[0]),
}
each_kernel = pytest.mark.parametrize(("kind", "run"), KERNELS.values(), ids=KERNELS)


@each_kernel
def test_results_do_not_depend_on_batches_or_on_other_series(kind, run):
    apart, together = np.zeros(3, kind), np.zeros(3, kind)
    expected = np.concatenate(
        [run(apart, one_row(candles) + k, candles) for k, candles in enumerate(SERIES)]
    )
    mixed, rows, found = np.stack(SERIES, axis=1).ravel(), np.tile(np.arange(3), 3 * DAY), []
    for start in range(0, len(mixed), 7):
        found.append(run(together, rows[start : start + 7], mixed[start : start + 7]))
        found[-1]["at"] = (found[-1]["at"] + start) // 3
    assert len(expected)
    assert_array_equal(np.concatenate(found), expected)
    assert_array_equal(together, apart)


@each_kernel
@pytest.mark.parametrize("close", [np.nan, np.inf, 0.0, -1.0, "repeated"])
def test_impossible_and_repeated_bars_change_nothing(kind, run, close):
    for candles in SERIES:
        states, late = np.zeros(1, kind), candles[-50:].copy()
        run(states, one_row(candles), candles)
        if close != "repeated":
            late["time"] += 50 * MINUTE
            late["close"] = close
        before = states.copy()
        assert len(run(states, one_row(late), late)) == 0
        assert_array_equal(states, before)
