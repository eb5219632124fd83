from dataclasses import replace

import numpy as np
import pytest

from tickwatch.detectors.lstm import Reconstructor, ValueLstm
from tickwatch.service.schema.ticks import HOUR
from tickwatch.training.fitting import Schedule
from tickwatch.training.lstm.reconstruction import train_reconstruction
from tickwatch.training.lstm.train import VALUE_DESIGN, Recipe, train_values

HOURS = np.arange(3000)
MEANS = 1000 + 300 * np.sin(2 * np.pi * HOURS / 24)
COUNTS = np.random.default_rng(0).poisson(MEANS).astype(float)


def small(likelihood):
    design = replace(
        VALUE_DESIGN, likelihood=likelihood, window=24, horizon=6, hidden=8, hmm_states=5
    )
    return Recipe(design=design, schedule=Schedule(epochs=2, steps=50, learning_rate=2e-2))


@pytest.mark.parametrize(
    "likelihood", ["poisson", "normal", "student", "laplace", "mixture", "hmm", "skewed"]
)
def test_each_likelihood_trains_exports_and_serves(tmp_path, likelihood):
    known = [("counts", HOURS[:2500] * HOUR, COUNTS[:2500])]
    train_values(known, HOUR, small(likelihood)).save(tmp_path / "model.onnx")
    model = ValueLstm(tmp_path / "model.onnx")
    state = model.new_states(1)
    quantiles = model.step(state, HOURS * 0, HOURS * HOUR, COUNTS)["quantiles"][2500:]
    assert np.abs(quantiles[:, 3] - MEANS[2500:]).mean() < 0.5 * MEANS.std()
    assert (
        0.8 < np.mean((quantiles[:, 1] < COUNTS[2500:]) & (COUNTS[2500:] < quantiles[:, 5])) < 0.99
    )
    forecast = model.predict(state, 6)
    assert forecast.cdf(forecast.quantiles([0.8])[-1, 0])[-1] == pytest.approx(0.8, abs=0.02)


def test_a_seed_fixes_the_model(tmp_path):
    known = [("counts", HOURS * HOUR, COUNTS)]
    cards = [train_values(known, HOUR, small("normal")).save(tmp_path / f"{k}.onnx") for k in "ab"]
    assert cards[0].validation == cards[1].validation


def test_reconstruction_marks_a_planted_point(tmp_path):
    known = [("counts", HOURS * HOUR, COUNTS)]
    train_reconstruction(known, HOUR, small("student")).save(tmp_path / "model.onnx")
    planted = COUNTS + 1500 * (HOURS == 2000)
    pits = Reconstructor(tmp_path / "model.onnx").pits(HOURS * HOUR, planted)
    assert np.nanargmax(pits[200:]) + 200 == 2000
