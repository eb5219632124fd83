"""Promised beside achieved coverage and alert rates, from the engine's tallies."""

import numpy as np

from tickwatch.detectors._kernel import Records
from tickwatch.service.engine.watch import BANDS, PROMISES
from tickwatch.service.schema.bodies import Calibration, Promise

_DETECTORS = ("lookout", "scusum", "afca")


def track_record(name: str, watches: Records) -> Calibration:
    """Of all these series together."""
    rates = {d: _promises(PROMISES, watches[d]["below"], watches[d]["scored"]) for d in _DETECTORS}
    return Calibration(name, _promises(BANDS, watches["inside"], watches["forecasts"]), rates)


def _promises(promised: np.ndarray, counts: np.ndarray, totals: np.ndarray) -> list[Promise]:
    total = int(totals.sum())
    return [
        Promise(level, count / total if total else None, count, total)
        for level, count in zip(promised.tolist(), counts.sum(axis=0).tolist(), strict=True)
    ]
