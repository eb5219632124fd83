"""Each owner's recent ticks with their bands and probabilities, as a stream of packed rows."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tickwatch.detectors._kernel import Ints, Records
from tickwatch.detectors.forecast import HIGH, LOW, MEDIAN
from tickwatch.service.engine.scores import Scores
from tickwatch.service.schema.series import ITSELF, PRICE, VOLUME, is_market
from tickwatch.service.schema.ticks import POINT, blank_candles
from tickwatch.service.store.store import Store

DETECTORS = ("p_lookout", "p_scusum")


def _judged(size: str, *more: str) -> np.dtype[np.void]:
    probabilities = [(name, "<f4") for name in (*DETECTORS, *more)]
    return np.dtype([("value", "<f8"), ("band", size, 3), *probabilities])


# 80 bytes a bar, which is what Redis' memory mostly holds. `shape` is open, high and low over the
# close, less 1: single precision then keeps small moves.
BAR_ROW = np.dtype(
    [
        ("time", "<i8"),
        ("shape", "<f4", 3),
        (PRICE, _judged("<f4", "p_afca")),
        (VOLUME, _judged("<f4")),
    ]
)
POINT_ROW = np.dtype(
    [("time", "<i8"), ("order", "<i8"), ("blocks", "<f4"), ("point", _judged("<f8"))]
)

_SHAPE = ("open", "high", "low")
_CHUNK_ROWS = 40
_SMALLEST_SINGLE = 1e-37
# Stream ids cannot be negative, and this is longer than the time from the year 1 to 1970.
_ID_OFFSET = 2**46


def judged(rows: Records, metric: str) -> Records:
    """One series' value, band and probabilities."""
    return rows[metric or "point"]


def ticks_of(rows: Records) -> Records:
    """The candles or points that rows were made from."""
    if rows.dtype == POINT_ROW:
        points = np.empty(len(rows), POINT)
        points["value"] = judged(rows, ITSELF)["value"]
        for name in ("order", "time", "blocks"):
            points[name] = rows[name]
        return points
    candles = blank_candles(len(rows))
    candles["time"] = rows["time"]
    candles["close"], candles["volume"] = rows[PRICE]["value"], rows[VOLUME]["value"]
    for k, name in enumerate(_SHAPE):
        candles[name] = candles["close"] * (1 + rows["shape"][:, k].astype(np.float64))
    return candles


def chunks(scores: Scores, clocks: Records, keep: int) -> Iterator[tuple[str, int, str, bytes]]:
    """Per stream entry: the owner, the oldest id to keep, the entry's id and its rows."""
    by_owner = np.argsort(scores.index, kind="stable")
    rows = _pack(scores).take(by_owner)
    ends = np.cumsum(np.bincount(scores.index, minlength=len(scores.owners)))
    stamps = _stamps(rows["time"], ends, clocks)
    horizons = np.where(
        clocks["interval"] > 0, clocks["latest_time"] - keep * clocks["interval"], -_ID_OFFSET
    )
    oldest = np.maximum(horizons + _ID_OFFSET, 0).tolist()
    packed, size, start = rows.tobytes(), rows.itemsize, 0
    for owner, end, horizon in zip(scores.owners, ends.tolist(), oldest, strict=True):
        for first in range(start, end, _CHUNK_ROWS):
            last = min(first + _CHUNK_ROWS, end)
            if stamps[last - 1] >= horizon:
                yield owner, horizon, f"{stamps[last - 1]}-*", packed[first * size : last * size]
        start = end


def _stamps(times: Ints, ends: Ints, clocks: Records) -> list[int]:
    """An id for an entry that ends at each row: no earlier than any row up to it."""
    stamps = times.copy()
    for number in np.flatnonzero(clocks["last_order"] != clocks["last_time"]).tolist():
        # Blocks, whose times can step back. Their rows here run up to the clock's latest time.
        stamps[ends[number - 1] if number else 0 : ends[number]] = clocks["latest_time"][number]
    return list((stamps + _ID_OFFSET).tolist())


def _pack(scores: Scores) -> Records:
    ticks = scores.ticks
    rows = np.empty(len(ticks), POINT_ROW if ITSELF in scores.readings else BAR_ROW)
    rows["time"] = ticks["time"]
    with np.errstate(all="ignore"):
        if ITSELF in scores.readings:
            rows["order"], rows["blocks"] = ticks["order"], ticks["blocks"]
        else:
            rows["shape"] = np.stack([ticks[name] / ticks["close"] - 1 for name in _SHAPE], axis=1)
        for metric, readings in scores.readings.items():
            target = judged(rows, metric)
            target["value"] = readings["value"]
            target["band"] = readings["quantiles"][:, [LOW, MEDIAN, HIGH]]
            for name in (target.dtype.names or ())[2:]:
                target[name] = np.maximum(readings[name], _SMALLEST_SINGLE)
    return rows


async def read_history(
    store: Store, owner: str, *, start: int | None = None, entries: int | None = None
) -> Records:
    """The rows of the entries that reach `start`, oldest first. The first few may be earlier."""
    first = "-" if start is None else max(start + _ID_OFFSET, 0)
    found = await store.redis.xrange(_key(store, owner), first, "+", entries)
    return _unpack(owner, found)


async def read_ticks(
    store: Store, owners: Sequence[str], since: int | None
) -> Mapping[str, Records]:
    return {owner: ticks_of(await read_history(store, owner, start=since)) for owner in owners}


def _key(store: Store, owner: str) -> str:
    return store.shards.of(owner).key("history", owner)


def _unpack(owner: str, found: list[tuple[bytes, dict[bytes, bytes]]]) -> Records:
    kind = BAR_ROW if is_market(owner) else POINT_ROW
    pieces = (fields.get(b"r", b"") for _, fields in found)
    return np.frombuffer(b"".join(p for p in pieces if len(p) % kind.itemsize == 0), kind)
