"""Each owner's recent ticks with their bands and probabilities, as a stream of packed rows.

An entry's id is the ordinal of its last row, and its one field is named for the rows' layout.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import groupby
from typing import TypeAlias

import numpy as np

from tickwatch.detectors._kernel import Records
from tickwatch.detectors.forecast import HIGH, LOW, MEDIAN
from tickwatch.service.engine.scores import Scores, blank
from tickwatch.service.engine.stages import detectors
from tickwatch.service.engine.state import copy_fields
from tickwatch.service.engine.statistics import field_of
from tickwatch.service.schema.series import CANDLE_METRICS, ITSELF, metrics_of
from tickwatch.service.schema.ticks import POINT, blank_candles
from tickwatch.service.store import layouts
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.store import Store

# An owner, the ordinal of the last row, and the rows.
Chunk: TypeAlias = tuple[str, int, bytes]

CHUNK_ROWS = 40
_SHAPE = ("open", "high", "low")
_COUNTS = ("trades", "taker_buy_volume")
_SMALLEST_SINGLE = 1e-37


@cache
def row_type(*parts: tuple[str, tuple[str, ...]]) -> np.dtype[np.void]:
    """The layout for these metrics, each with the names of its probabilities.

    History is most of Redis' memory, so candles are kept in single precision. `shape` is the open,
    high and low over the close, less 1, which keeps small moves.
    """
    is_point = parts[0][0] == ITSELF
    own = [("order", "<i8"), ("blocks", "<f4")] if is_point else [("shape", "<f4", 3)]
    counts = [] if is_point else [(name, "<f4") for name in _COUNTS]
    judged = [("value", "<f8"), ("band", "<f8" if is_point else "<f4", 3)]
    metrics = [(field_of(m), [*judged, *((name, "<f4") for name in names)]) for m, names in parts]
    return np.dtype([("time", "<i8"), *own, *counts, *metrics])


def key(shard: Shard, owner: str) -> str:
    return shard.key("rows", owner)


def pack(scores: Scores) -> tuple[np.dtype[np.void], list[Chunk]]:
    """The layout of these scores' rows, and the entries to add."""
    by_owner = np.argsort(scores.index, kind="stable")
    rows, index = _rows(scores).take(by_owner), scores.index[by_owner]
    ordinals = next(iter(scores.readings.values()))["ordinal"][by_owner]
    places = np.arange(len(index)) - np.searchsorted(index, index)
    starts = np.flatnonzero(places % CHUNK_ROWS == 0)
    ends = np.append(starts[1:], len(index))
    packed, owners = rows.tobytes(), scores.owners
    bounds = (index[starts], ordinals[ends - 1], starts * rows.itemsize, ends * rows.itemsize)
    return rows.dtype, [
        (owners[number], last, packed[start:end])
        for number, last, start, end in zip(*(each.tolist() for each in bounds), strict=True)
    ]


async def read_history(store: Store, owner: str, entries: int | None = None) -> Records:
    """An owner's rows, oldest first, with NaN for what a row's layout lacks.

    With `entries`, only those of the last so many entries, which have a row or more each.
    """
    shard = store.shards.of(owner)
    found = (await store.redis.xrevrange(key(shard, owner), count=entries))[::-1]
    stored = [(int(at[:-2]), name, rows) for at, entry in found for name, rows in entry.items()]
    kinds = await layouts.read_layouts(store, shard, (layout for _, layout, _ in stored))
    every = tuple(f"p_{name}" for name in detectors())
    kind = row_type(*((metric, every) for metric in metrics_of(owner)))
    parts, reached = [np.empty(0, kind)], 0
    for layout, group in groupby(stored, lambda entry: entry[1]):
        if (stored_as := kinds.get(layout)) is not None:
            packed, reached = _without_repeats(group, stored_as.itemsize, reached)
            parts.append(blank(len(packed) // stored_as.itemsize, kind))
            copy_fields(np.frombuffer(packed, stored_as), parts[-1], {})
    return np.concatenate(parts)


async def read_ticks(
    store: Store, owners: Sequence[str], last: int | None = None
) -> Mapping[str, Records]:
    """Each owner's stored ticks, or its `last` so many."""
    return {o: ticks_of((await read_history(store, o, last))[-(last or 0) :]) for o in owners}


def ticks_of(rows: Records) -> Records:
    """The candles or points that rows were made from."""
    if field_of(ITSELF) in (rows.dtype.names or ()):
        points = np.empty(len(rows), POINT)
        copy_fields(rows, points, {})
        points["value"] = rows[field_of(ITSELF)]["value"]
        return points
    candles = blank_candles(len(rows))
    copy_fields(rows[["time", *_COUNTS]], candles, {})
    for metric, name in CANDLE_METRICS.items():
        candles[name] = rows[metric]["value"]
    for k, name in enumerate(_SHAPE):
        candles[name] = candles["close"] * (1 + rows["shape"][:, k].astype(np.float64))
    return candles


def _without_repeats(
    entries: Iterable[tuple[int, bytes, bytes]], size: int, reached: int
) -> tuple[bytes, int]:
    """The rows after ordinal `reached`. Rows written ahead of a lost commit can come twice."""
    pieces = []
    for last, _, packed in entries:
        if len(packed) % size == 0:
            pieces.append(packed[-(last - reached) * size :])
            reached = last
    return b"".join(pieces), reached


def _rows(scores: Scores) -> Records:
    names = [f"p_{name}" for name in detectors()]
    kept = {m: tuple(n for n in names if n in columns) for m, columns in scores.readings.items()}
    ticks, rows = scores.ticks, np.empty(len(scores), row_type(*kept.items()))
    with np.errstate(all="ignore"):
        copy_fields(
            ticks[["time", *(("order", "blocks") if ITSELF in kept else _COUNTS)]], rows, {}
        )
        if ITSELF not in kept:
            rows["shape"] = np.stack([ticks[name] / ticks["close"] - 1 for name in _SHAPE], axis=1)
        for metric, readings in scores.readings.items():
            target = rows[field_of(metric)]
            target["value"] = readings["value"]
            target["band"] = readings["quantiles"][:, [LOW, MEDIAN, HIGH]]
            for name in kept[metric]:
                target[name] = np.maximum(readings[name], _SMALLEST_SINGLE)
    return rows
