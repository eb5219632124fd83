import numpy as np
import pytest
from scipy.stats import rankdata

from tickwatch.detectors.afca.cross_section import median_without, rank_normalise


@pytest.mark.parametrize("count", [5, 48, 49, 300])
def test_ranks_are_scipys_scaled_into_the_open_interval(count):
    values = np.random.default_rng(0).integers(0, count // 2, count).astype(float)
    ranks = np.empty(count)
    rank_normalise(values, ranks)
    np.testing.assert_allclose(ranks, (2 * rankdata(values) - 1) / count - 1, atol=1e-12)


@pytest.mark.parametrize("count", [4, 5, 10, 11])
def test_the_median_without_a_value_is_the_median_of_the_rest(count):
    ordered = np.sort(np.random.default_rng(count).integers(0, 8, count)).astype(float)
    assert median_without(ordered, np.nan) == np.median(ordered)
    for at, own in enumerate(ordered):
        assert median_without(ordered, own) == np.median(np.delete(ordered, at))
