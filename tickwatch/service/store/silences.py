"""The stored silences. Their times are on Redis' clock, which all processes share."""

import secrets

import msgspec

from tickwatch.service.schema.control import MAX_SILENCES, Silence
from tickwatch.service.schema.silences import Silences
from tickwatch.service.schema.times import parse_time
from tickwatch.service.store.store import Store

_SILENCES = "tw:{service}:silences"
_VERSION = "tw:{service}:silences-version"

# Allowed on a full Redis: it is small and bounded, and wanted most when things go wrong.
_CHANGE = """#!lua flags=allow-oom
local version, id, silence, most = unpack(ARGV)
if silence and redis.call('HLEN', KEYS[1]) >= tonumber(most) then return 0 end
redis.call('SET', KEYS[2], version)
if silence then return redis.call('HSET', KEYS[1], id, silence) end
return redis.call('HDEL', KEYS[1], id)"""


async def add_silence(store: Store, silence: Silence) -> bool:
    """False if there are `MAX_SILENCES` in force already. Those that have ended are dropped."""
    now = await store.time()
    for old in await _stored(store):
        if parse_time(old.ends) <= now:
            await remove_silence(store, old.id)
    return await _change(store, silence.id, msgspec.json.encode(silence), MAX_SILENCES)


async def remove_silence(store: Store, name: str) -> bool:
    """False if there is no such silence."""
    return await _change(store, name)


async def read_silences(store: Store) -> list[Silence]:
    """Those in force, the first to end first."""
    now = await store.time()
    active = [silence for silence in await _stored(store) if parse_time(silence.ends) > now]
    return sorted(active, key=lambda silence: (parse_time(silence.ends), silence.id))


class SilenceReader:
    """Gives the silences for one small read, unless they have changed."""

    def __init__(self, store: Store) -> None:
        self._store, self._version, self._silences = store, None, Silences()

    async def read(self) -> Silences:
        if (version := await self._store.redis.get(_VERSION)) != self._version:
            self._silences, self._version = Silences(await read_silences(self._store)), version
        return self._silences


async def _stored(store: Store) -> list[Silence]:
    stored = await store.redis.hgetall(_SILENCES)
    return [msgspec.json.decode(silence, type=Silence) for silence in stored.values()]


async def _change(store: Store, *terms: str | bytes | int) -> bool:
    version = secrets.token_hex(8)
    return bool(await store.redis.eval(_CHANGE, 2, _SILENCES, _VERSION, version, *terms))
