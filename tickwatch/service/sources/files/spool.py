"""An external merge sort: rows go in as files hold them, and come out in the order of time."""

import tempfile
import weakref
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError

REPEATED = "repeated"
CONFLICTING = "conflicts with an earlier row"

# Beyond this, rows wait in a temporary file.
_MEMORY_BYTES = 96 << 20
# The sparse index keeps one time in this many in memory.
_STRIDE = 64
# Two files that disagree at nearly all of this many shared times hold different things.
_SHARED_TIMES = 20

Rows = NDArray[np.void]
Owners = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class _Run:
    """Rows of one series from one file, sorted by time. `index` has every `_STRIDE`th time."""

    label: str
    offset: int
    count: int
    index: NDArray[np.int64]
    last: int


class Spool:
    """Sorted runs of many series, in memory or in a temporary file, to be merged by time.

    Where two files overlap, the field `measure` is compared to see that they hold one series.
    """

    def __init__(self, dtype: np.dtype[np.void], measure: str) -> None:
        self._dtype = dtype
        self._measure = measure
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._runs: defaultdict[str, list[_Run]] = defaultdict(list)
        self.total_rows = 0

    @property
    def names(self) -> list[str]:
        return sorted(self._runs)

    def add(self, name: str, rows: Rows, label: str) -> None:
        """Take rows that are sorted by time, at least one, from the file called `label`."""
        times, offset = rows["time"], self.total_rows * self._dtype.itemsize
        for run in self._runs[name]:
            if run.last >= times[0] and run.index[0] <= times[-1] and run.label != label:
                self._check_same_series(name, run, rows, label)
        try:
            self._file.seek(offset)
            self._file.write(rows.view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{label}: its rows cannot be kept in a temporary file: {error.strerror}; "
                "set TMPDIR to a folder with room"
            ) from None
        index = times[::_STRIDE].copy()
        self._runs[name].append(_Run(label, offset, len(rows), index, int(times[-1])))
        self.total_rows += len(rows)

    def merged(
        self, names: Sequence[str], max_rows: int, skipped: Counter[str]
    ) -> Iterator[tuple[Owners, Rows]]:
        """Windows of rows ordered by time, then by name. Of rows with one time the first wins.

        The rows of one time stay together, and only that can take a window over `max_rows`.
        """
        runs = [run for name in names for run in self._runs[name]]
        if not runs:
            return
        owners = np.repeat(np.arange(len(names)), [len(self._runs[name]) for name in names])
        firsts, lasts = np.array([(run.index[0], run.last) for run in runs]).T
        index = np.sort(np.concatenate([run.index for run in runs]))
        edges = np.unique(np.append(index[:: max(1, max_rows // _STRIDE)], lasts.max() + 1))
        for start, end in pairwise(edges):
            active = np.flatnonzero((firsts < end) & (lasts >= start))
            pieces = [self._between(runs[at], start, end) for at in active]
            who = np.repeat(owners[active], [len(piece) for piece in pieces])
            rows = np.concatenate([piece.view(np.uint8) for piece in pieces]).view(self._dtype)
            if len(pieces) > 1:
                order = np.argsort(rows["time"], kind="stable")
                who, rows = who[order], rows.take(order)
            yield from _cut(*_drop_repeats(who, rows, skipped), max_rows)

    def _between(self, run: _Run, start: int, end: int) -> Rows:
        low, high = run.index.searchsorted([start, end]).tolist()
        first, stop = max(0, low - 1) * _STRIDE, min(high * _STRIDE, run.count)
        self._file.seek(run.offset + first * self._dtype.itemsize)
        rows = np.frombuffer(self._file.read((stop - first) * self._dtype.itemsize), self._dtype)
        low, high = rows["time"].searchsorted([start, end]).tolist()
        return rows[low:high]

    def _check_same_series(self, name: str, run: _Run, rows: Rows, label: str) -> None:
        earlier = self._between(run, rows["time"][0], rows["time"][-1] + 1)
        _, theirs, ours = np.intersect1d(earlier["time"], rows["time"], return_indices=True)
        differ = ~np.isclose(earlier[self._measure][theirs], rows[self._measure][ours], atol=0)
        if len(differ) >= _SHARED_TIMES and differ.mean() > 0.9:
            raise InputError(
                f"{run.label} and {label} both give {name}, but differ at {differ.sum():,} of the "
                f"{len(differ):,} times that they share; rename one, or read them separately"
            )


def _drop_repeats(owners: Owners, rows: Rows, skipped: Counter[str]) -> tuple[Owners, Rows]:
    times = rows["time"]
    again = np.flatnonzero((times[1:] == times[:-1]) & (owners[1:] == owners[:-1])) + 1
    if not len(again):
        return owners, rows
    kept = np.delete(np.arange(len(rows)), again)
    originals = kept[kept.searchsorted(again) - 1]
    bits = rows.view(np.int64).reshape(len(rows), -1)  # as bits, a missing volume equals itself
    same = int((bits[again] == bits[originals]).all(axis=1).sum())
    skipped += Counter({REPEATED: same, CONFLICTING: len(again) - same})
    return owners[kept], rows.take(kept)


def _cut(owners: Owners, rows: Rows, max_rows: int) -> Iterator[tuple[Owners, Rows]]:
    times, start = np.ascontiguousarray(rows["time"]), 0
    while start < len(rows):
        stop = len(rows)
        if stop - start > max_rows:
            whole_first_time = times.searchsorted(times[start], side="right")
            stop = int(max(times.searchsorted(times[start + max_rows]), whole_first_time))
        yield owners[start:stop], rows[start:stop]
        start = stop
