import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tickwatch.detectors.shape import SHAPE, learn_shape, shape_cdf, shape_quantile, start_shape


def learned(errors, symmetric=False):
    shape = np.zeros(1, SHAPE)[0]
    start_shape(shape)
    for error in errors:
        learn_shape(shape, error, symmetric)
    return shape


def test_it_starts_as_a_student_t():
    errors, shape = np.linspace(-15, 15, 101), learned([])
    assert_allclose([shape_cdf(shape, e) for e in errors], stats.t.cdf(errors, 4), atol=1e-3)


@pytest.mark.parametrize("symmetric", [False, True])
def test_it_learns_the_errors_distribution(symmetric):
    errors = np.random.default_rng(0).gumbel(size=10_000)
    shape, points = learned(errors, symmetric), np.linspace(-4, 6, 41)
    sample = np.concatenate([errors, -errors]) if symmetric else errors
    expected = stats.ecdf(sample).cdf.evaluate(points)
    assert_allclose([shape_cdf(shape, point) for point in points], expected, atol=0.006)


def test_quantiles_invert_the_cdf_beyond_the_knots_too():
    shape = learned(np.random.default_rng(1).exponential(size=1000))
    levels = np.concatenate([np.geomspace(1e-9, 0.5, 40), 1 - np.geomspace(1e-9, 0.5, 40)])
    assert_allclose([shape_cdf(shape, shape_quantile(shape, p)) for p in levels], levels)
