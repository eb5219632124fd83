"""State as arrays with one row per owner, and as the checked bytes that are stored."""

import hashlib
import zlib
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from tickwatch.detectors._kernel import Ints, Records

_STAMP_BYTES, _CHECK_BYTES = 8, 4


def stamp_of(*meaning: object) -> bytes:
    """A digest of whatever gives stored bytes their meaning: layout, settings and model."""
    return hashlib.blake2b(repr(meaning).encode(), digest_size=_STAMP_BYTES).digest()


def wrap(stamp: bytes, fields: bytes | memoryview) -> bytes:
    return b"".join((stamp, zlib.crc32(fields).to_bytes(_CHECK_BYTES), fields))


def unwrap(stamp: bytes, stored: bytes | None) -> bytes | None:
    """The fields; None if they are absent, damaged, or mean something else."""
    if stored is None or not stored.startswith(stamp):
        return None
    start = _STAMP_BYTES + _CHECK_BYTES
    fields = stored[start:]
    intact = stored[_STAMP_BYTES:start] == zlib.crc32(fields).to_bytes(_CHECK_BYTES)
    return fields if intact else None


class Table:
    """Named columns of records. A fresh row is all zeros."""

    def __init__(self, columns: Mapping[str, np.dtype[np.void]], *meaning: object) -> None:
        self._stamp = stamp_of({name: kind.descr for name, kind in columns.items()}, *meaning)
        self._columns = {name: np.zeros(1, kind) for name, kind in columns.items()}
        self._rows: dict[str, int] = {}
        self._free: list[int] = []
        self._changed: set[str] = set()

    def __getitem__(self, column: str) -> Records:
        """A whole column. Adding a row may move it, so ask for the rows first."""
        return self._columns[column]

    def __contains__(self, owner: str) -> bool:
        return owner in self._rows

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def owners(self) -> list[str]:
        return list(self._rows)

    def rows(self, owners: Sequence[str]) -> Ints:
        """The row of each owner, added if it is new."""
        known = self._rows
        return np.array([known[o] if o in known else self._add(o) for o in owners], np.int64)

    def one(self, owner: str, column: str) -> Records:
        """One owner's part of a column, as a view of length one."""
        row = self._rows[owner]
        return self._columns[column][row : row + 1]

    def touch(self, owners: Iterable[str]) -> None:
        self._changed.update(owners)

    def drop(self, owner: str) -> None:
        if (row := self._rows.pop(owner, None)) is not None:
            for column in self._columns.values():
                _bytes_of(column)[row] = 0
            self._free.append(row)
            self._changed.discard(owner)

    def adopt(self, owner: str, other: "Table") -> None:
        """Take an owner's row from a table of the same kind."""
        row = self.rows([owner])[0]
        for name, column in self._columns.items():
            column[row] = other.one(owner, name)[0]
        self._changed.add(owner)

    def load(self, owner: str, stored: bytes | None) -> bool:
        """Take an owner's row from `changes`. False, with nothing done, if it does not fit."""
        fields = unwrap(self._stamp, stored)
        if fields is None or len(fields) != sum(c.itemsize for c in self._columns.values()):
            return False
        row = self._rows[owner] if owner in self._rows else self._add(owner)
        start = 0
        for column in self._columns.values():
            _bytes_of(column)[row] = np.frombuffer(fields, np.uint8, column.itemsize, start)
            start += column.itemsize
        return True

    def changes(self) -> dict[str, bytes]:
        """The rows touched since the last call, ready to store."""
        owners, self._changed = list(self._changed), set()
        rows = self.rows(owners)
        fields = np.hstack([_bytes_of(column)[rows] for column in self._columns.values()])
        return {
            owner: wrap(self._stamp, row.data) for owner, row in zip(owners, fields, strict=True)
        }

    def _add(self, owner: str) -> int:
        row = self._free.pop() if self._free else len(self._rows)
        for name, column in self._columns.items():
            if row == len(column):
                self._columns[name] = np.zeros(row + row // 2 + 1, column.dtype)
                _bytes_of(self._columns[name])[:row] = _bytes_of(column)
        self._rows[owner] = row
        return row


def _bytes_of(column: Records) -> np.ndarray[tuple[int, ...], np.dtype[np.uint8]]:
    return column.view(np.uint8).reshape(len(column), column.itemsize)
