import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tickwatch.detectors import student

FREEDOMS = [2, 2.7, 4, 6, 30, 1e12]
DISTANCES = np.array([0.0, 0.1, 0.7, 1.0, 2.5, 6.0])


@pytest.mark.parametrize("freedom", FREEDOMS)
def test_the_tail_and_its_inverse_are_scipys(freedom):
    chances = np.array([0.9, 0.5, 0.1, 1e-2, 1e-4, 1e-6])
    found = [student.student_distance(1 / freedom, depth) for depth in -np.log(chances)]
    assert_allclose(found, stats.t.isf(chances / 2, freedom), rtol=2e-3)
    assert_allclose([student.student_depth(1 / freedom, x) for x in found], -np.log(chances))


@pytest.mark.parametrize("freedom", FREEDOMS)
def test_the_density_is_scipys(freedom):
    expected = stats.t.logpdf(DISTANCES, freedom)
    found = [student.student_log_density(1 / freedom, x) for x in DISTANCES]
    assert_allclose(found, expected, atol=1e-3)
    found = [student.student_surprisal(float(freedom), -x) for x in DISTANCES]
    assert_allclose(found, expected[0] - expected, atol=1e-9)


@pytest.mark.parametrize("freedom", FREEDOMS)
@pytest.mark.parametrize("level", [1e-4, 0.05, 0.5, 0.95])
def test_quantiles_are_scipys(freedom, level):
    expected = stats.t.ppf(level, freedom)
    assert student.student_quantile(freedom, level) == pytest.approx(expected, rel=1e-3, abs=1e-9)


def test_the_closed_forms_of_the_t4_are_scipys():
    x = np.concatenate([-DISTANCES, DISTANCES, [1e3, 1e9]])
    assert_allclose(student.t4_cdf(x), stats.t.cdf(x, 4))
    expected = -np.log(2 * stats.t.sf(np.abs(x), 4))
    assert_allclose([student.t4_depth(one) for one in x], expected, atol=1e-12)
