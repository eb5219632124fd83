"""The two tables of Taylor and Wong's paper: python reproduce/forecast_tables.py DATA [PART...]

Each cell is T, the paper's tail error, with its published figure in brackets.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from paper_data import TEST_START, VALIDATION_START, hourly_counts
from scipy import stats

from tickwatch.detectors._kernel import Floats, Ints
from tickwatch.detectors.lstm import Reconstructor
from tickwatch.detectors.lstm.profile import clock_for
from tickwatch.detectors.lstm.quality import CRPS_LEVELS, pinball, pool, tail_error
from tickwatch.service.schema.ticks import HOUR
from tickwatch.training.fitting import Schedule
from tickwatch.training.lstm.checks import mean_crps, pits_ahead
from tickwatch.training.lstm.examples import Examples, prepare_values
from tickwatch.training.lstm.reconstruction import train_reconstruction
from tickwatch.training.lstm.train import VALUE_DESIGN, Recipe, Trained, train_values

WINDOW, HORIZON = VALUE_DESIGN.window, VALUE_DESIGN.horizon
# T on the training, validation and test rows: the forecast table, then the anomaly table.
PUBLISHED = {
    "poisson": ((10.48, 2.06, 2.75), (11.8, 1.52, 0.55)),
    "normal": ((3.05, 3.34, 2.32), (2.36, 1.66, 1.62)),
    "student": ((1.84, 4.62, 5.96), (0.63, 3.79, 4.42)),
    "laplace": ((5.04, 7.44, 7.91), (4.33, 3.56, 3.40)),
    "mixture": ((5.51, 4.42, 3.23), (5.38, 3.03, 3.53)),
    "hmm": ((13.53, 10.39, 7.98), (13.79, 4.02, 3.81)),
    "skewed": (None, None),
}


def recipe_for(likelihood: str, seed: int = 0, epochs: int = 10) -> Recipe:
    return Recipe(
        design=replace(VALUE_DESIGN, likelihood=likelihood),
        schedule=Schedule(epochs=epochs, patience=epochs, learning_rate=8e-3, weight_decay=0.01),
        validation_share=1 - VALIDATION_START / TEST_START,
        seed=seed,
    )


class Study:
    def __init__(self, times: Ints, counts: Floats) -> None:
        self.times, self.counts = times, counts
        self.known = [("bitcoin-hourly", times[:TEST_START], counts[:TEST_START])]
        edges = (0, VALIDATION_START, TEST_START, len(times))
        self.splits = [range(edges[i] + WINDOW, edges[i + 1]) for i in range(3)]
        rows = prepare_values(times, counts, clock_for(HOUR, HORIZON))
        self.examples = Examples(rows, HOUR, (False,), [], [])

    def scores(self, trained: Trained, split: range) -> tuple[float, float]:
        """T and CRPS. An HMM's quantiles are slow, so its CRPS is from every 25th origin."""
        stride = 25 if trained.model.design.likelihood == "hmm" else 1
        return self.tails(trained, split), mean_crps(trained.model, self.examples, split[::stride])

    def tails(self, trained: Trained, split: range) -> float:
        return tail_error(pool(pits_ahead(trained.model, self.examples, split)))

    def rolling_normal(self, split: range) -> tuple[float, float]:
        origins = np.array(split[: 1 - HORIZON])
        past = self.counts[origins - 1 - np.arange(WINDOW)[:, None]]
        actual = self.counts[origins + np.arange(HORIZON)[:, None]]
        mean, spread = past.mean(axis=0), past.std(axis=0)
        quantiles = mean[:, None] + spread[:, None] * stats.norm.ppf(CRPS_LEVELS)
        crps = 2 * pinball(actual, quantiles, CRPS_LEVELS).mean()
        return tail_error(pool(stats.norm.cdf(actual, mean, spread))), float(crps)


def print_row(
    name: str, ours: list[float], published: tuple[float, ...] | None, *more: float
) -> None:
    theirs = [f" ({x})" for x in published] if published else [""] * len(ours)
    cells = [f"{x:.2f}{note}" for x, note in zip(ours, theirs, strict=True)]
    print("|", " | ".join([name, *cells, *(f"{x:,.0f}" for x in more)]), "|", flush=True)


def forecasts(study: Study) -> None:
    print("| Forecast | Training | Validation | Test | Validation CRPS | Test CRPS |")
    for likelihood, (published, _) in PUBLISHED.items():
        trained = train_values(study.known, HOUR, recipe_for(likelihood))
        tails, crps = zip(*(study.scores(trained, x) for x in study.splits[1:]), strict=True)
        print_row(likelihood, [study.tails(trained, study.splits[0]), *tails], published, *crps)
    tails, crps = zip(*map(study.rolling_normal, study.splits), strict=True)
    print_row("rolling Normal", list(tails), None, *crps[1:])


def anomalies(study: Study) -> None:
    print("| Anomaly | Training | Validation | Test |")
    for likelihood, (_, published) in PUBLISHED.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.onnx")
            train_reconstruction(study.known, HOUR, recipe_for(likelihood, epochs=6)).save(path)
            pits = Reconstructor(path).pits(study.times, study.counts)
        print_row(likelihood, [tail_error(pits[split]) for split in study.splits], published)


def default(study: Study) -> None:
    print(f"| {VALUE_DESIGN.likelihood} | Test T | Test CRPS |")
    runs = []
    for seed in range(3):
        trained = train_values(study.known, HOUR, recipe_for(VALUE_DESIGN.likelihood, seed))
        runs.append(study.scores(trained, study.splits[2]))
        print_row(f"seed {seed}", [runs[-1][0]], None, runs[-1][1])
    tails, crps = np.median(runs, axis=0)
    print_row("median", [tails], None, crps)


PARTS = {"forecasts": forecasts, "anomalies": anomalies, "default": default}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help=f"default: {' '.join(PARTS)}")
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        PARTS[part](Study(*hourly_counts(arguments.data, "bitcoin")))
