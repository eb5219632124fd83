"""State in memory, as arrays with a row for each owner, and as it is handed to the store."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickwatch.detectors._kernel import Ints, Records


@dataclass(frozen=True, slots=True)
class Saved:
    """A copy of one stage's state: `rows[i]` is that of `owners[i]`."""

    key: str
    owners: Sequence[str]
    rows: Records
    version: int = 1
    settings: Mapping[str, Any] = field(default_factory=dict)

    def fits(self, settings: Mapping[str, Any]) -> bool:
        """Whether it was made under these settings. One that did not exist then cannot differ."""
        return all(settings.get(name, value) == value for name, value in self.settings.items())


class Table:
    """Arrays that share their rows. A free row is all zeros."""

    def __init__(self, columns: Mapping[Hashable, np.dtype[Any]]) -> None:
        # With one row, a field's view would count as contiguous, and need kernels of its own.
        self._columns = {name: np.zeros(2, kind) for name, kind in columns.items()}
        self._free: list[int] = []
        self.row_of: dict[str, int] = {}

    def __getitem__(self, column: Hashable) -> NDArray[Any]:
        """A whole column. Adding a row may move it, so ask for the rows first."""
        return self._columns[column]

    def rows(self, owners: Sequence[str]) -> Ints:
        """The row of each owner, added if it is new."""
        known = self.row_of
        if new := [owner for owner in dict.fromkeys(owners) if owner not in known]:
            self._add(new)
        return np.fromiter(map(known.__getitem__, owners), np.int64, len(owners))

    def put(self, column: Hashable, rows: Ints, records: Records) -> None:
        _bytes_of(self._columns[column])[rows] = _bytes_of(np.ascontiguousarray(records))

    def drop(self, owner: str) -> None:
        if (row := self.row_of.pop(owner, None)) is not None:
            for column in self._columns.values():
                _bytes_of(column)[row] = 0
            self._free.append(row)

    def _add(self, owners: list[str]) -> None:
        for owner in owners:
            self.row_of[owner] = self._free.pop() if self._free else len(self.row_of)
        for name, column in self._columns.items():
            if len(self.row_of) > len(column):
                size = max(len(self.row_of), len(column) * 5 // 4)
                self._columns[name] = np.zeros(size, column.dtype)
                _bytes_of(self._columns[name])[: len(column)] = _bytes_of(column)


def convert(
    old: Records, kind: np.dtype[np.void], former_names: Mapping[str, str] | None = None
) -> Records:
    """`old` in another layout, field by field. New fields are zero.

    Raises `ValueError` if a field has changed its shape.
    """
    if old.dtype == kind:
        return old
    new = np.zeros(old.shape, kind)
    copy_fields(old, new, former_names or {})
    return new


def copy_fields(old: Records, new: Records, former_names: Mapping[str, str]) -> None:
    """Fill the fields of `new` that `old` has too, at any depth."""
    if old.shape != new.shape or bool(old.dtype.names) != bool(new.dtype.names):
        raise ValueError("a field has changed its shape")
    if not (new.dtype.names and old.dtype.names):
        new[...] = old
        return
    for name in new.dtype.names:
        source = name if name in old.dtype.names else former_names.get(name, name)
        if source in old.dtype.names:
            copy_fields(old[source], new[name], former_names)


def _bytes_of(column: NDArray[Any]) -> NDArray[np.uint8]:
    return column.view(np.uint8).reshape(len(column), column.itemsize)
