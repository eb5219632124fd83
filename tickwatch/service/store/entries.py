"""What the tick log holds. Scoring the same entries always gives the same result."""

from dataclasses import dataclass
from typing import TypeAlias

import msgspec
import numpy as np

from tickwatch.service.engine.state import copy_fields
from tickwatch.service.schema.control import Rule
from tickwatch.service.schema.sources import MARKET
from tickwatch.service.schema.ticks import (
    CANDLE,
    POINT,
    Batch,
    CandleBatch,
    PointBatch,
    Positioning,
    blank_candles,
)

_OWNER = np.dtype("<i4")
_FORMAT_1_CANDLE = np.dtype(CANDLE.descr[:6])


class Enrol(msgspec.Struct, tag="enrol"):
    """These owners are followed from `now` on."""

    owners: list[str]
    now: int


class Forget(msgspec.Struct, tag="forget"):
    """Drop these owners' state and history."""

    owners: list[str]


class Evidence(msgspec.Struct, tag="evidence"):
    """For the open incidents of these perpetuals' coins."""

    positions: list[Positioning]


class AddRule(msgspec.Struct, tag="add-rule"):
    """Apply a rule from here on. `window` is the recent past that a rule on a change needs."""

    rule: Rule
    window: list[tuple[int, float]] = []


class RemoveRule(msgspec.Struct, tag="remove-rule"):
    id: str


class Silent(msgspec.Struct, tag="silent"):
    """At `now`, this pushed series was overdue. Its last point was at `last_time`."""

    owners: list[str]
    last_time: int
    now: int


@dataclass(frozen=True, slots=True)
class Prime:
    """Past hourly candles, for stages that need a longer memory than the warm-up gives."""

    batch: CandleBatch


@dataclass(frozen=True, slots=True)
class Replace:
    """Forget the batch's series, and learn them again from it without alerts."""

    batch: PointBatch


Entry: TypeAlias = (
    Enrol | Forget | Silent | Evidence | AddRule | RemoveRule | Prime | Replace | Batch
)


class _Ticks(msgspec.Struct, kw_only=True):
    names: list[str]
    owners: bytes
    rows: bytes
    fresh_from: int | None = None


class _Candles(_Ticks, tag="candles", kw_only=True):
    interval: int
    watermark: int | None = msgspec.field(name="complete_through")
    source: str = MARKET
    primes: bool = False


class _Points(_Ticks, tag="points", kw_only=True):
    replaces: bool = False
    timezone: str | None = None


_DECODER = msgspec.msgpack.Decoder(
    Enrol | Forget | Silent | Evidence | AddRule | RemoveRule | _Candles | _Points
)


def owners_of(entry: Entry) -> list[str]:
    if isinstance(entry, Evidence | AddRule | RemoveRule):
        return []
    if isinstance(entry, Enrol | Forget | Silent):
        return entry.owners
    return (entry.batch if isinstance(entry, Prime | Replace) else entry).owner_ids


def encode(entry: Entry) -> bytes:
    if isinstance(entry, Enrol | Forget | Silent | Evidence | AddRule | RemoveRule):
        return msgspec.msgpack.encode(entry)
    batch = entry.batch if isinstance(entry, Prime | Replace) else entry
    owners, rows = batch.owners.astype(_OWNER).tobytes(), batch.rows.tobytes()
    ticks: _Ticks
    if isinstance(batch, PointBatch):
        ticks = _Points(
            names=list(batch.series),
            owners=owners,
            rows=rows,
            replaces=entry is not batch,
            timezone=batch.timezone,
        )
    else:
        ticks = _Candles(
            names=list(batch.symbols),
            owners=owners,
            rows=rows,
            interval=batch.interval,
            watermark=None if batch.watermark is None else int(batch.watermark),
            source=batch.source,
            primes=entry is not batch,
        )
    ticks.fresh_from = batch.fresh_from
    return msgspec.msgpack.encode(ticks)


def decode(stored: bytes) -> Entry:
    """Raises `ValueError` for anything that the engine could not safely be given."""
    entry = _DECODER.decode(stored)
    if isinstance(entry, Enrol | Forget | Silent | Evidence | AddRule | RemoveRule):
        return entry
    owners = np.frombuffer(entry.owners, _OWNER).astype(np.int64)
    if isinstance(entry, _Candles) and len(entry.rows) == len(owners) * _FORMAT_1_CANDLE.itemsize:
        rows = blank_candles(len(owners))
        copy_fields(np.frombuffer(entry.rows, _FORMAT_1_CANDLE), rows, {})
    else:
        rows = np.frombuffer(bytearray(entry.rows), POINT if isinstance(entry, _Points) else CANDLE)
    if len(owners) != len(rows) or ((owners < 0) | (owners >= len(entry.names))).any():
        raise ValueError("its rows do not match its owners")
    if isinstance(entry, _Points):
        points = PointBatch(entry.names, owners, rows, entry.fresh_from, entry.timezone)
        return Replace(points) if entry.replaces else points
    about = entry.interval, entry.watermark, entry.source, entry.fresh_from
    candles = CandleBatch(entry.names, owners, rows, *about)
    return Prime(candles) if entry.primes else candles
