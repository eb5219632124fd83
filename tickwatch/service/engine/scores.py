"""What the engine says of each observation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tickwatch.detectors._kernel import Ints, Records, record
from tickwatch.detectors.forecast import LEVELS

READING = record(
    value="f8",
    previous="f8",
    span="i8",  # Milliseconds since the previous tick.
    quantiles=("f8", len(LEVELS)),
    pit="f8",
    p_lookout="f8",
    p_scusum="f8",
    p_afca="f8",
    afca_fit="f8",
    score="f8",
    shift_total="f8",
    shift_length="i4",
    # The severity of each detector's alert, or 0.
    lookout_rank="i2",
    scusum_rank="i2",
)


@dataclass(frozen=True, slots=True)
class Scores:
    """`ticks[i]` belongs to `owners[index[i]]`, and has a reading for each of its metrics."""

    owners: Sequence[str]
    index: Ints
    ticks: Records
    readings: Mapping[str, Records]

    def __len__(self) -> int:
        return len(self.index)

    def where(self, wanted: NDArray[Any]) -> Self:
        if wanted.all():
            return self
        at = np.flatnonzero(wanted)
        readings = {metric: part.take(at) for metric, part in self.readings.items()}
        return type(self)(*in_use(self.owners, self.index[at]), self.ticks.take(at), readings)

    def followed_by(self, later: Self) -> Self:
        if not len(self):
            return later
        numbers = {owner: k for k, owner in enumerate(dict.fromkeys([*self.owners, *later.owners]))}
        index = [
            np.array([numbers[owner] for owner in part.owners], np.int64)[part.index]
            for part in (self, later)
        ]
        readings = {
            metric: join(part, later.readings[metric]) for metric, part in self.readings.items()
        }
        ticks = join(self.ticks, later.ticks)
        return type(self)(list(numbers), np.concatenate(index), ticks, readings)


def in_use(owners: Sequence[str], index: Ints) -> tuple[list[str], Ints]:
    """The same ownership, without the owners that `index` never names."""
    used = np.bincount(index, minlength=len(owners)) > 0
    names = list(compress(owners, used.tolist()))
    return names, index if used.all() else (np.cumsum(used) - 1)[index]


def join(first: Records, second: Records) -> Records:
    """Concatenate records and keep their layout, which kernels are compiled for."""
    return np.concatenate([first, second], dtype=first.dtype)
