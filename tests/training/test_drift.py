import numpy as np
import pytest

from tickwatch.detectors.drift import DriftModel
from tickwatch.service.schema.ticks import DAY
from tickwatch.training.drift.fit import DriftRecipe
from tickwatch.training.drift.train import Pair, train_drift

SIGMA, BARS = 0.01, 3000


@pytest.mark.parametrize("scheme", ["euler", "difference"])
def test_it_recovers_a_known_drift_and_sigma(tmp_path, scheme):
    random = np.random.default_rng(0)
    leads = random.normal(0, 0.02, BARS)
    known = 0.02 * np.tanh(np.roll(leads, 1) / 0.02)
    drifts = known if scheme == "euler" else known - np.roll(known, 1)
    closes = np.exp(np.cumsum(drifts + random.normal(0, SIGMA, BARS)))
    times, driver = DAY * np.arange(BARS), np.exp(np.cumsum(leads))
    recipe = DriftRecipe(scheme=scheme, lags=(5,), noises=(0.0,))
    card = train_drift(Pair("ETH", "BTC", DAY, times, closes, driver), recipe).save(
        tmp_path / "m.onnx"
    )
    assert card.validation["sigma"] == pytest.approx(SIGMA, rel=0.06)

    model = DriftModel(tmp_path / "m.onnx")
    scored = model.step(model.new_states(1), np.zeros(BARS, int), times, closes, driver)
    served = np.log(scored["quantiles"][100:, 3] / closes[99:-1])
    assert np.std(served - drifts[100:]) < 0.25 * np.std(drifts)
