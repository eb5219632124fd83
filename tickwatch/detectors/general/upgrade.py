"""State of version 1, in which every season had its own 336 bins and a group had ten smoothers."""

from collections.abc import Callable

import numpy as np

from tickwatch.detectors._kernel import Record, Records
from tickwatch.detectors.general.season import FIRST_BIN, FOUND, MOST_BINS
from tickwatch.detectors.general.smoothers import GROUPS, SMOOTHERS
from tickwatch.detectors.general.step import GENERAL

# Per smoother, the old one that it starts from. The first ten are the same ones.
_SOURCES = np.array([*range(10), 9, 8, 9, 5])
_VIEWS = [0, 1, 4, 5]  # The score's views that are left.
_BEHIND = 14.0  # The loss of a new candidate.


def upgrade(old: Records, copy_fields: Callable[[Records, Records], None]) -> Records:
    """The states in today's layout. `copy_fields(old, new)` fills the fields of the same names."""
    new = np.zeros(len(old), GENERAL)
    same = [name for name in old.dtype.names or () if name not in ("centre", "scale", "ranking")]
    copy_fields(old[same], new)
    new["last_kept"] = old["last_value"]

    was, centre = old["centre"], new["centre"]
    copy_fields(was[["cadence", "history", "seasons"]], centre["calendar"])
    sources = (10 * np.arange(GROUPS)[:, None] + _SOURCES).ravel()
    is_new = np.arange(len(sources)) % SMOOTHERS >= 10
    centre["smoothers"] = was["smoothers"][:, sources]
    centre["losses"] = was["losses"][:, sources] + _BEHIND * is_new
    centre["weights"] = was["weights"][:, sources] * ~is_new + np.exp(-2 * _BEHIND)
    centre["far"]["smoothers"] = centre["smoothers"][:, None]
    centre["far"]["step"] = old["last_step"][:, None]
    for seasons, calendar, clock in zip(
        was["seasons"], centre["calendar"], old["clock"], strict=True
    ):
        for cycle, season in enumerate(seasons):
            if season["period"] > 0:
                _move_profile(season, calendar, cycle, clock)

    was, scale = old["scale"], new["scale"]
    scale["seen"], scale["typical"] = was["seen"], np.abs(old["last_value"])
    scale["averages"][:, :2] = was["averages"]
    scale["averages"][:, 2] = np.sqrt(was["averages"].prod(axis=1))
    scale["losses"] = _BEHIND
    scale["losses"][:, :6] = np.minimum(was["losses"], _BEHIND)
    scale["weights"][:, :6] = was["weights"]

    novelty, views = old["ranking"]["novelty"], new["ranking"]["views"][:, : len(_VIEWS)]
    copy_fields(novelty["views"][:, _VIEWS], views)
    views["seen"] = novelty["seen"][:, None]
    views["departure"] = (views["highest"] - views["lowest"]) / 8
    return new


def _move_profile(old: Record, calendar: Record, cycle: int, now: Record) -> None:
    """Read a profile at the middles of today's bins."""
    season, step = calendar["seasons"][cycle], old["period"] / old["steps"]
    bins = season["bins"] = max(min(round(old["steps"]), MOST_BINS[cycle]), 1)
    width = old["period"] / bins
    if old["steps"] > 1.5 * bins:
        season["origin"] = old["origin"] // width * width + (width - step) / 2
    laps = (season["origin"] - old["origin"] + width * np.arange(bins)) / old["period"]
    profile = old["profile"][np.floor(laps * old["bins"] + 0.5).astype(int) % old["bins"]]
    effects = old["anchor"] * (profile - 1.0) if old["multiplies"] else profile
    # A first lap is now kept as differences, however it will be used.
    calendar["profiles"][FIRST_BIN[cycle] :][:bins] = profile if old["ready"] else effects
    season["swing"] = np.abs(effects).max()
    season["errors"] = max(old["seen"] - old["steps"], 0) * old["ready"]
    last = now["step"] if cycle >= FOUND else now["time"]
    season["passed"] = np.floor((last - season["origin"]) / width + 0.5)
    season["in_bin"] = 1
    if not old["ready"]:
        season["passed"] = min(max(season["passed"], 0), bins - 1)
