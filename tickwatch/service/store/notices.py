"""What the notify role keeps: each target's place, and notices about the service itself."""

from tickwatch.service.store.cursor import Cursor
from tickwatch.service.store.events import newest_cursor
from tickwatch.service.store.keys import NOTICES, NOTIFIED, SILENT
from tickwatch.service.store.store import Store

_MOST_NOTICES = 1000

# The change and its notice together, so that two watchers tell of it once.
_NOTE_SILENCE = f"""#!lua
if redis.call(ARGV[1] == 'silent' and 'SADD' or 'SREM', KEYS[1], ARGV[2]) == 1 then
  redis.call('XADD', KEYS[2], 'MAXLEN', {_MOST_NOTICES}, '*', 'n', ARGV[3])
end"""


async def note_silence(store: Store, name: str, *, silent: bool, notice: bytes) -> None:
    state = "silent" if silent else "heard"
    await store.redis.eval(_NOTE_SILENCE, 2, SILENT, NOTICES, state, name, notice)


async def read_silent(store: Store) -> set[str]:
    return {name.decode() for name in await store.redis.smembers(SILENT)}


async def read_notices(store: Store, after: str) -> list[tuple[str, bytes]]:
    found = await store.redis.xrange(NOTICES, f"({after}", "+")
    return [(position.decode(), fields[b"n"]) for position, fields in found]


async def read_place(store: Store, target: str) -> tuple[Cursor, str]:
    """Among the events and among the notices. A new target starts from now."""
    if not (saved := await store.redis.hget(NOTIFIED, target)):
        last = await store.redis.xrevrange(NOTICES, count=1)
        place = f"{await newest_cursor(store)} {last[0][0].decode() if last else '0-0'}"
        await store.redis.hsetnx(NOTIFIED, target, place)
        saved = place.encode()
    cursor, notice = saved.decode().split()
    return Cursor.parse(cursor), notice


async def save_place(store: Store, target: str, cursor: Cursor | str, notice: str) -> None:
    await store.redis.hset(NOTIFIED, target, f"{cursor} {notice}")
