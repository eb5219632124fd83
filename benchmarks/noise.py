"""Whether lookout keeps its promise on 10 million anomaly-free points, and whether it drifts.

Usage: python benchmarks/noise.py. It exits with 1 on a miss.
"""

import sys

import numpy as np

from tickwatch.detectors import LevelBaseline, Lookout

PARTS, PART = 10, 1_000_000
RATES = np.array([1e-3, 1e-4, 1e-5])
TOLERANCE = 0.2  # At the first rate, in every part.

NOISES = {
    "Normal": lambda random: random.normal(size=PART),
    "Student t(3)": lambda random: random.standard_t(3, PART),
    "exponential": lambda random: random.exponential(size=PART),
}


def achieved(noise: str, forecast: bool) -> np.ndarray:
    """Achieved over promised rate: one row per part, one column per rate."""
    random, baseline, lookout = np.random.default_rng(0), LevelBaseline(), Lookout()
    parts = []
    for _ in range(PARTS):
        values = NOISES[noise](random)
        chances = lookout.update(baseline.update(values)["surprisal"] if forecast else values)
        parts.append((chances[:, None] < RATES).mean(axis=0) / RATES)
    return np.array(parts)


def main() -> None:
    print("Achieved over promised rate. Drift is the second half's minus the first's, at 1e-3.")
    print(f"{'':26}  1e-3  1e-4  1e-5  each million at 1e-3   drift")
    kept = True
    for noise in NOISES:
        for scores in ("values", "surprisals"):
            parts = achieved(noise, forecast=scores == "surprisals")
            overall = "".join(f"{ratio:6.2f}" for ratio in parts.mean(axis=0))
            each = parts[:, 0]
            drift = each[PARTS // 2 :].mean() - each[: PARTS // 2].mean()
            spread = f"{each.min():.2f} to {each.max():.2f}"
            print(f"{noise + ', ' + scores:26}{overall}{spread:>22}{drift:+8.3f}")
            kept &= bool(np.abs(each - 1).max() <= TOLERANCE)
    sys.exit(not kept)


if __name__ == "__main__":
    main()
