"""Series as training examples, split in time order. The features are the serving code's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.lstm import candle_features, value_features
from tickwatch.detectors.lstm.inputs import Prepared
from tickwatch.detectors.lstm.profile import Clock
from tickwatch.training.fitting import TrainingError
from tickwatch.training.lstm.likelihoods import Target

# An outcome further out than this teaches nothing more, and could overflow.
_FARTHEST = 200.0


def prepare_candles(candles: Records, clock: Clock) -> Prepared:
    states, rows = np.zeros(1, candle_features.TRACKER), np.zeros(len(candles), np.int64)
    return candle_features.prepare(states, rows, np.ascontiguousarray(candles), clock)


def prepare_values(times: Ints, values: Floats, clock: Clock) -> Prepared:
    states, rows = np.zeros(1, value_features.TRACKER), np.zeros(len(times), np.int64)
    times, values = np.array(times, np.int64), np.array(values, np.float64)
    return value_features.prepare(states, rows, times, values, clock)


@dataclass(frozen=True, slots=True)
class Examples:
    """All series end to end. `training` and `validation` hold one range of rows for each."""

    rows: Prepared
    interval: int
    walks: tuple[bool, ...]  # For each metric, whether it spreads like a random walk.
    training: list[range]
    validation: list[range]

    @classmethod
    def split(
        cls,
        series: Sequence[Prepared],
        interval: int,
        walks: tuple[bool, ...],
        validation_share: float,
        shortest: int,
    ) -> Self:
        """Keep the end of each series for validation. A series that is too short is left out."""
        needed = int(np.ceil(shortest / min(validation_share, 1 - validation_share))) + 1
        usable = [part for part in series if len(part.times) >= needed]
        if not usable:
            longest = max((len(part.times) for part in series), default=0)
            raise TrainingError(
                f"training needs a series of at least {needed:,} usable rows, and the longest has "
                f"{longest:,}; give more data, or a shorter window or horizon"
            )
        training, validation, start = [], [], 0
        for part in usable:
            end = start + len(part.times)
            cut = end - round(len(part.times) * validation_share)
            training.append(range(start, cut))
            validation.append(range(cut, end))
            start = end
        rows = Prepared(*map(np.concatenate, zip(*usable, strict=True)))
        return cls(rows, interval, walks, training, validation)

    def frames_ahead(self, origins: Ints, horizon: int) -> Records:
        """Each origin's frames, with the outcomes of that row and the next ones.

        They are laid out as (step ahead, origin, metric). A random walk's outcome is left out
        after a gap, where it is more steps ahead than it seems.
        """
        leads = np.arange(horizon)[:, None]
        frames = np.repeat(self.rows.frames.take(origins, axis=0)[None], horizon, axis=0)
        for field in ("actual", "dither"):
            frames[field] = self.rows.frames[field][origins + leads]
        elapsed = self.rows.times[origins + leads] - self.rows.times[origins - 1]
        for metric in np.flatnonzero(self.walks):
            frames["scale"][..., metric] *= np.sqrt(leads + 1)
            frames["actual"][..., metric][elapsed > (leads + 1) * self.interval] = np.nan
        return frames


def draw_starts(spans: Sequence[range], length: int, count: int, rng: np.random.Generator) -> Ints:
    """First rows of stretches that lie within one span. Long spans are not left to dominate."""
    room = np.array([len(span) - length + 1 for span in spans])
    chosen = rng.choice(len(spans), count, p=room**0.75 / (room**0.75).sum())
    starts: Ints = np.array([span.start for span in spans])[chosen] + rng.integers(room[chosen])
    return starts


def target_of(frames: Records) -> Target:
    actual, rest, grain, scale = (frames[name] for name in ("actual", "rest", "grain", "scale"))
    with np.errstate(invalid="ignore"):
        rested = (actual == rest) | (np.abs(actual - rest) < grain / 2)
    spread = np.where(rested, rest, actual) + (frames["dither"] - 0.5) * grain
    known = frames["ready"] & ~np.isnan(actual)
    value = np.where(known & np.isfinite(spread), (spread - frames["centre"]) / scale, 0.0)
    return Target(
        torch.from_numpy(value.clip(-_FARTHEST, _FARTHEST).astype(np.float32)),
        torch.from_numpy((grain / scale).astype(np.float32)),
        torch.from_numpy(rested),
        torch.from_numpy(known),
    )
