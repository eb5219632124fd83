import numpy as np
import pytest
from numpy.testing import assert_allclose

from tickwatch.detectors import Lookout, Scusum
from tickwatch.detectors.lookout import LOOKOUT_RATES
from tickwatch.detectors.rate import RATE
from tickwatch.detectors.scusum import ScusumSettings, calibrate_scusum, calibrated_scusum_type

STATE = calibrated_scusum_type(ScusumSettings())


def calibrated(probabilities, states=None):
    states = np.zeros(1, STATE) if states is None else states
    return calibrate_scusum(states, np.zeros(len(probabilities), np.int64), probabilities)


@pytest.mark.parametrize("power", [0.95, 1.0, 1.2])
def test_probabilities_that_are_too_bold_or_too_shy_come_to_their_promise(power):
    chances = calibrated(np.random.default_rng(0).random(3_000_000) ** power)[500_000:]
    assert np.mean(chances < 1e-3) == pytest.approx(1e-3, rel=0.1)
    assert np.mean(chances < 1e-4) == pytest.approx(1e-4, rel=0.2)


def test_a_run_counts_once():
    alone = np.ones((5000, 100))
    alone[::10, 0] = 1e-3 * np.random.default_rng(1).random(500)
    in_runs = alone.copy()
    in_runs[:, 5] = in_runs[:, 20] = alone[:, 0]
    firsts = [calibrated(chances.ravel())[::100] for chances in (alone, in_runs)]
    assert_allclose(*firsts, rtol=1e-3)


@pytest.mark.parametrize("past", [[], [1.0], [0.0, *[1.0] * 15]], ids=["none", "flat", "wild"])
def test_order_and_range_are_kept_after_any_past(past):
    states = np.zeros(1, STATE)
    calibrated(np.tile(past, 100_000), states)
    asked = np.geomspace(1e-12, 1, 50)
    chances = np.concatenate([calibrated(one, states.copy()) for one in asked[:, None]])
    assert (np.diff(chances) > 0).all()
    assert chances[0] > 0
    assert chances[-1] == 1
    assert calibrated(np.array([1e-3]), states)[0] > 5e-4


def test_one_crash_does_not_dull_the_next():
    before, after = calibrated(np.array([1e-9, 1e-300, *[1.0] * 20, 1e-9]))[[0, -1]]
    assert before < after < 2 * before


@pytest.mark.parametrize(("kind", "added"), [(Lookout, LOOKOUT_RATES), (Scusum, RATE)])
def test_a_detector_saved_in_format_1_keeps_its_fit(kind, added):
    detector = kind()
    detector.update(np.random.default_rng(2).normal(size=5000))
    kept = detector.save()[: -added.itemsize]
    loaded = kind.load(kept.replace(b'"format": 2', b'"format": 1'))
    assert loaded.save() == kept + bytes(added.itemsize)
