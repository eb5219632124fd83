import numpy as np
import pytest
from tickwatch.detectors.afca.rarity import PooledTail, primed_lookout

from tickwatch.detectors.lookout import LookoutSettings, run_lookout


def test_the_pooled_tail_of_exponential_surprisals_is_a_straight_line():
    tail = PooledTail.fit(np.random.default_rng(0).exponential(0.5, 200_000))
    np.testing.assert_allclose(tail.surprisals, 0.5 * tail.hazards, rtol=0.05)


def test_the_pooled_tail_goes_no_further_than_its_sample_and_survives_ties():
    sample = np.r_[np.zeros(1000), np.random.default_rng(0).exponential(size=1000)]
    tail = PooledTail.fit(sample)
    assert np.exp(-tail.hazards[[0, 1, -1]]) == pytest.approx([1, 0.4, 0.01])


@pytest.mark.parametrize("level", [0.5, 1e-2, 1e-3, 1e-4])
def test_a_primed_lookout_starts_by_believing_the_pooled_tail(level):
    hazard, rows = np.array([-np.log(level)]), np.zeros(1, np.int64)
    assert 0.6 < run_lookout(primed_lookout(), rows, hazard, LookoutSettings())[0] / level < 1.6
