"""Ticks, with the columns that the engine and its stages have computed for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.service.schema.ticks import in_use

Column: TypeAlias = NDArray[Any]
Columns: TypeAlias = dict[str, Column]


@dataclass(frozen=True, slots=True)
class Scores:
    """`ticks[i]` belongs to `owners[index[i]]`; `readings[metric][name][i]` is said of it."""

    owners: Sequence[str]
    index: Ints
    ticks: Records
    readings: Mapping[str, Columns]

    def __len__(self) -> int:
        return len(self.index)

    def where(self, wanted: NDArray[np.bool_]) -> Self:
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def take(self, at: Ints) -> Self:
        readings = {
            metric: {name: column.take(at, axis=0) for name, column in columns.items()}
            for metric, columns in self.readings.items()
        }
        return type(self)(*in_use(self.owners, self.index[at]), self.ticks.take(at), readings)

    def ticks_of(self, owner: str) -> Records:
        number = self.owners.index(owner) if owner in self.owners else -1
        return self.ticks.compress(self.index == number)

    def followed_by(self, later: Self) -> Self:
        """Both sets of ticks, with the columns of `later`. Those that we lack are left blank."""
        if not len(self):
            return later
        numbers = {owner: k for k, owner in enumerate(dict.fromkeys([*self.owners, *later.owners]))}
        index = [
            np.array([numbers[owner] for owner in part.owners], np.int64)[part.index]
            for part in (self, later)
        ]
        readings = {
            metric: {
                name: join(self._like(metric, name, column), column)
                for name, column in columns.items()
            }
            for metric, columns in later.readings.items()
        }
        ticks = join(self.ticks, later.ticks)
        return type(self)(list(numbers), np.concatenate(index), ticks, readings)

    def _like(self, metric: str, name: str, other: Column) -> Column:
        ours = self.readings.get(metric, {}).get(name)
        if ours is not None and (ours.dtype, ours.shape[1:]) == (other.dtype, other.shape[1:]):
            return ours
        return blank((len(self), *other.shape[1:]), other.dtype)


def blank(shape: int | tuple[int, ...], kind: np.dtype[Any]) -> Column:
    """An array whose floats are NaN, and whose other fields are zero."""
    column = np.zeros(shape, kind)
    for name in column.dtype.names or ():
        column[name] = blank(column.shape, column.dtype[name])
    if column.dtype.kind == "f":
        column.fill(np.nan)
    return column


def spread(events: Records, length: int, kind: np.dtype[np.void]) -> Records:
    """A column with these fields of each event in the row `at`, and zeros in every other."""
    column = np.zeros(length, kind)
    for name in kind.names or ():
        column[name][events["at"]] = events[name]
    return column


def join(first: Column, second: Column) -> Column:
    """Concatenate, and keep the layout of records, which kernels are compiled for."""
    return np.concatenate([first, second], dtype=second.dtype)
