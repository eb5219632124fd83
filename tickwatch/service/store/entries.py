"""What the tick log holds. Scoring the same entries always gives the same result."""

from typing import TypeAlias

import msgspec
import numpy as np

from tickwatch.service.schema.ticks import CANDLE, POINT, CandleBatch, PointBatch

_OWNER = np.dtype("<i4")


class Enrol(msgspec.Struct, tag="enrol"):
    owners: list[str]
    now: int


class Forget(msgspec.Struct, tag="forget"):
    owners: list[str]


class _Ticks(msgspec.Struct):
    names: list[str]
    owners: bytes
    rows: bytes


class _Candles(_Ticks, tag="candles"):
    interval: int
    complete_through: int | None


class _Points(_Ticks, tag="points"):
    pass


Entry: TypeAlias = Enrol | Forget | CandleBatch | PointBatch

_DECODER = msgspec.msgpack.Decoder(Enrol | Forget | _Candles | _Points)


def encode(entry: Entry) -> bytes:
    if isinstance(entry, Enrol | Forget):
        return msgspec.msgpack.encode(entry)
    arrays = entry.owners.astype(_OWNER).tobytes(), entry.rows.tobytes()
    if isinstance(entry, PointBatch):
        return msgspec.msgpack.encode(_Points(list(entry.series), *arrays))
    seal = None if entry.complete_through is None else int(entry.complete_through)
    return msgspec.msgpack.encode(_Candles(list(entry.symbols), *arrays, entry.interval, seal))


def decode(stored: bytes) -> Entry:
    """Raises `ValueError` for anything that the engine could not safely be given."""
    entry = _DECODER.decode(stored)
    if isinstance(entry, Enrol | Forget):
        return entry
    owners = np.frombuffer(entry.owners, _OWNER).astype(np.int64)
    rows = np.frombuffer(bytearray(entry.rows), POINT if isinstance(entry, _Points) else CANDLE)
    if len(owners) != len(rows) or ((owners < 0) | (owners >= len(entry.names))).any():
        raise ValueError("its rows do not match its owners")
    if isinstance(entry, _Points):
        return PointBatch(entry.names, owners, rows)
    return CandleBatch(entry.names, owners, rows, entry.interval, entry.complete_through)
