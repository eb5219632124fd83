import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tickwatch.detectors._detector import FLAGGED
from tickwatch.detectors.afca import FIXED_SHARE, extreme_residuals, run_fixed_share


def flags_of(residuals, share=0.01):
    rows = np.zeros(len(residuals), np.int64)
    return run_fixed_share(np.zeros(1, FIXED_SHARE), rows, residuals, share)


@pytest.mark.parametrize("share", [0.01, 0.05])
def test_the_stream_flags_what_the_papers_rule_does(share):
    residuals = 1e-3 * np.random.default_rng(0).standard_t(4, 100_000)
    flagged, expected = flags_of(residuals, share) == FLAGGED, extreme_residuals(residuals, share)
    assert flagged.mean() == pytest.approx(share, rel=0.1)
    assert (flagged & expected).sum() > 0.93 * expected.sum()


def test_coins_in_one_call_do_not_mix():
    residuals = np.random.default_rng(1).normal(0, [1e-4, 1e-2], (2000, 2))
    both = run_fixed_share(np.zeros(2, FIXED_SHARE), np.tile([0, 1], 2000), residuals.ravel(), 0.01)
    assert_array_equal(both[::2], flags_of(residuals[:, 0].copy()))


def test_flat_missing_and_enormous_residuals():
    flags = flags_of(np.array([0.0] * 200 + [np.nan, np.inf, -1e300]))
    assert_array_equal(flags, [np.nan] * 100 + [1] * 100 + [np.nan, np.nan, FLAGGED])
