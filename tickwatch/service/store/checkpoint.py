"""A shard's checkpoint: all of its engine's state, as it was at one position of the log.

It is written in chunks under a scratch key, which then takes the place of the last checkpoint.
"""

import logging
import secrets
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from tickwatch.service.engine.state import Saved
from tickwatch.service.store import layouts
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.log import START
from tickwatch.service.store.store import Store

logger = logging.getLogger(__name__)

_CHUNK_BYTES = 2**19
_CHUNKS_AT_ONCE = 4
_CHECK_BYTES = 4


class _Chunk(msgspec.Struct):
    key: str
    version: int
    settings: dict[str, Any]
    layout: str
    owners: list[str]
    rows: memoryview


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """`is_whole` is false if a part was damaged or has gone."""

    position: str
    parts: list[Saved]
    is_whole: bool


def encode(parts: Iterable[Saved]) -> Iterator[bytes]:
    """Each chunk is a CRC-32, and some owners' rows of one stage with what they mean."""
    for part in parts:
        step, layout = max(_CHUNK_BYTES // part.rows.itemsize, 1), layouts.describe(part.rows.dtype)
        for start in range(0, len(part.rows), step):
            owners, rows = part.owners[start : start + step], part.rows[start : start + step]
            packed = np.ascontiguousarray(rows).view(np.uint8).data
            chunk = _Chunk(
                part.key, part.version, dict(part.settings), layout, list(owners), packed
            )
            body = msgspec.msgpack.encode(chunk)
            yield zlib.crc32(body).to_bytes(_CHECK_BYTES) + body


def decode(stored: bytes) -> Saved:
    """Raises `ValueError` for a damaged chunk."""
    body = memoryview(stored)[_CHECK_BYTES:]
    if zlib.crc32(body).to_bytes(_CHECK_BYTES) != stored[:_CHECK_BYTES]:
        raise ValueError("its checksum is wrong")
    chunk = msgspec.msgpack.decode(body, type=_Chunk)
    rows = np.frombuffer(chunk.rows, layouts.parse(chunk.layout))
    return Saved(chunk.key, chunk.owners, rows, chunk.version, chunk.settings)


async def write_checkpoint(
    store: Store, shard: Shard, chunks: Iterable[bytes], position: str, version: int, epoch: str
) -> bool:
    """False, with the last checkpoint left in place, if the shard has moved on from `version`."""
    keys = [shard.key(name) for name in ("status", "checkpoint:next", "checkpoint", "log")]
    writer, count = secrets.token_hex(8), 0
    for count, chunk in enumerate(chunks, 1):
        if not await store.run("checkpoint", keys, [version, writer, count, chunk]):
            return False
    return bool(await store.run("checkpoint", keys, [version, writer, count, position, epoch]))


async def read_checkpoint(store: Store, shard: Shard) -> Checkpoint:
    key = shard.key("checkpoint")
    while True:
        writer, position, count = await store.redis.hmget(key, ["writer", "position", "chunks"])
        if position is None:
            never_made = not await store.redis.hexists(shard.key("status"), "checkpoint")
            if never_made or not await store.redis.exists(key):
                return Checkpoint(START, [], is_whole=never_made)
        numbers, stored = range(1, int(count or 0) + 1), []
        for start in range(0, len(numbers), _CHUNKS_AT_ONCE):
            stored += await store.redis.hmget(key, list(numbers[start : start + _CHUNKS_AT_ONCE]))
        if await store.redis.hget(key, "writer") == writer:
            parts = list(_intact(shard, stored))
            at = position.decode() if position else START
            return Checkpoint(at, parts, is_whole=bool(position) and len(parts) == len(stored))


def _intact(shard: Shard, stored: list[bytes | None]) -> Iterator[Saved]:
    for number, chunk in enumerate(stored, 1):
        try:
            yield decode(chunk or b"-")
        except ValueError as error:
            logger.error("Chunk %d of shard %s's state is damaged: %s", number, shard.name, error)
