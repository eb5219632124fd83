"""The names of the series that users have pushed, so that their number can be limited."""

from tickwatch.service.store.keys import CUSTOM_SERIES
from tickwatch.service.store.store import Store

_RESERVE = """#!lua
if redis.call('SISMEMBER', KEYS[1], ARGV[1]) == 1 then return 1 end
if redis.call('SCARD', KEYS[1]) >= tonumber(ARGV[2]) then return 0 end
return redis.call('SADD', KEYS[1], ARGV[1])"""


async def reserve(store: Store, series: str, most: int) -> bool:
    """Count a series, unless it is new and there are `most` already."""
    return bool(await store.redis.eval(_RESERVE, 1, CUSTOM_SERIES, series, most))


async def release(store: Store, series: str) -> None:
    await store.redis.srem(CUSTOM_SERIES, series)
