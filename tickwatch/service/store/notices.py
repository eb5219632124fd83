"""What the notify role keeps: recipients' places, notices about the service, and refusals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from tickwatch.service.schema.refusal import Refusal
from tickwatch.service.store.connection import TIMEOUT
from tickwatch.service.store.cursor import Cursor
from tickwatch.service.store.events import newest_cursor
from tickwatch.service.store.keys import NOTICES, NOTIFIED, SILENT
from tickwatch.service.store.store import Store

_REFUSED = "tw:{service}:refused"
_PAUSE = "tw:{service}:notify-pause:"
_MOST_NOTICES = 1000
_MOST_REFUSALS = 10_000
# A blocking read must end before the connection's own timeout.
_BLOCK_MS = round(1000 * (TIMEOUT - 1))

# Writes here are small, bounded and allowed on a full Redis, so that users hear that it is full.
_WRITE = "#!lua flags=allow-oom\nredis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))"

# The change and its notice together, so that two watchers send it once.
_NOTE_SILENCE = f"""#!lua flags=allow-oom
if redis.call(ARGV[1] == 'silent' and 'SADD' or 'SREM', KEYS[1], ARGV[2]) == 1 then
  redis.call('XADD', KEYS[2], 'MAXLEN', {_MOST_NOTICES}, '*', 'n', ARGV[3])
end"""

# ARGV is a target and its recipients. In one script, so that none moves before all have a place.
_OPEN_PLACES = """#!lua flags=allow-oom
local start, listed = redis.call('HGET', KEYS[1], ARGV[1]), {}
if not start then return end
for k = 2, #ARGV do
  listed[ARGV[k]] = true
  redis.call('HSETNX', KEYS[1], ARGV[k], start)
end
for _, name in ipairs(redis.call('HKEYS', KEYS[1])) do
  if name:sub(1, #ARGV[1] + 1) == ARGV[1] .. ':' and not listed[name] then
    redis.call('HDEL', KEYS[1], name, 'budget:' .. name)
  end
end"""


@dataclass(frozen=True, slots=True)
class Place:
    """How far a recipient has come: among the events, and among the service's notices."""

    cursor: Cursor
    notice: str

    def __str__(self) -> str:
        return f"{self.cursor} {self.notice}"


async def note_silence(store: Store, name: str, *, silent: bool, notice: bytes) -> None:
    state = "silent" if silent else "heard"
    await store.redis.eval(_NOTE_SILENCE, 2, SILENT, NOTICES, state, name, notice)


async def read_silent(store: Store) -> set[str]:
    return {name.decode() for name in await store.redis.smembers(SILENT)}


async def read_notices(store: Store, after: str) -> list[tuple[str, bytes]]:
    found = await store.redis.xrange(NOTICES, f"({after}", "+")
    return [(position.decode(), fields[b"n"]) for position, fields in found]


async def read_place(store: Store, name: str) -> Place:
    """The place of a target or a recipient. One that has none starts from now."""
    if not (saved := await store.redis.hget(NOTIFIED, name)):
        now = Place(await newest_cursor(store), await last_entry(store, NOTICES))
        await _write(store, "HSETNX", NOTIFIED, name, str(now))
        return now
    cursor, notice = saved.decode().split()
    return Place(Cursor.parse(cursor), notice)


async def open_places(store: Store, target: str, recipients: Sequence[str]) -> None:
    """Start new recipients at their target's place, and forget those that it no longer has."""
    await read_place(store, target)
    await store.redis.eval(_OPEN_PLACES, 1, NOTIFIED, target, *recipients)


async def save_place(
    store: Store, target: str, recipient: str, place: Place, budget: bytes | None = None
) -> None:
    """The target's own place follows whichever of its recipients moved last.

    A changed budget is saved in the same command, since it holds messages that `place` has passed.
    """
    changed: list[str | bytes] = [f"budget:{recipient}", budget] if budget else []
    await _write(store, "HSET", NOTIFIED, target, str(place), recipient, str(place), *changed)


async def read_budget(store: Store, recipient: str) -> bytes | None:
    saved: bytes | None = await store.redis.hget(NOTIFIED, f"budget:{recipient}")
    return saved


def streams_to_deliver(store: Store) -> list[str]:
    return [NOTICES, *(shard.key("events") for shard in store.shards.all)]


async def last_entry(store: Store, stream: str) -> str:
    last = await store.redis.xrevrange(stream, count=1)
    return str(last[0][0].decode()) if last else "0-0"


async def wait_for_entry(store: Store, stream: str, after: str) -> None:
    while not await store.redis.xread({stream: after}, 1, _BLOCK_MS):
        pass


async def save_pause(store: Store, endpoint: str, seconds: float, *, gone: bool) -> None:
    """Note that an endpoint must not be called for `seconds`."""
    await _write(store, "SET", _PAUSE + endpoint, int(gone), "PX", math.ceil(1000 * seconds))


async def read_pause(store: Store, endpoint: str) -> tuple[bool, float]:
    """Whether the endpoint said that it is gone, and the seconds that remain of its pause."""
    if (gone := await store.redis.get(_PAUSE + endpoint)) is None:
        return False, 0.0
    return gone == b"1", max(await store.redis.pttl(_PAUSE + endpoint), 0) / 1000


async def add_refusal(store: Store, refusal: Refusal) -> None:
    stored = msgspec.json.encode(refusal)
    await _write(store, "XADD", _REFUSED, "MAXLEN", _MOST_REFUSALS, "*", "r", stored)


async def read_refusals(store: Store, before: str | None, count: int) -> list[tuple[str, Refusal]]:
    """The newest `count` refusals below the stream id `before`, each with its id."""
    found = await store.redis.xrevrange(_REFUSED, f"({before}" if before else "+", "-", count)
    return [(at.decode(), msgspec.json.decode(fields[b"r"], type=Refusal)) for at, fields in found]


async def _write(store: Store, command: str, key: str, *arguments: str | bytes | int) -> None:
    await store.redis.eval(_WRITE, 1, key, command, *arguments)
