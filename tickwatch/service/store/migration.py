"""Bringing a store of format 1 to format 2. Every step can be repeated, so a kill does no harm."""

import logging
from collections import Counter

from tickwatch.service.engine.models import Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.runner import SUMMARY
from tickwatch.service.engine.stage import Setup
from tickwatch.service.engine.state import Saved
from tickwatch.service.schema.sources import CUSTOM
from tickwatch.service.store import checkpoint, format1, history, layouts
from tickwatch.service.store.commit import Committer, Work
from tickwatch.service.store.keys import CUSTOM_SERIES, META, Shard
from tickwatch.service.store.log import Log
from tickwatch.service.store.status import read_status
from tickwatch.service.store.store import FORMAT, Retention, Store

logger = logging.getLogger(__name__)

_PARTS = ("watch", "core", "neural", "basket", "shared")
_TOKEN = "migration"

# Rows keep their bytes and their layout. They get ordinals, the last of them ARGV[1] or more.
_MOVE_HISTORY = """#!lua
local last, layout, size, step = tonumber(ARGV[1]), ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local pieces = {}
for _, entry in ipairs(redis.call('XRANGE', KEYS[1], '-', '+')) do
  if #entry[2][2] % size == 0 then pieces[#pieces + 1] = entry[2][2] end
end
local rows = table.concat(pieces)
local count = #rows / size
for first = 0, count - 1, step do
  local through = math.min(first + step, count)
  local id = math.max(last, count) - count + through
  redis.call('XADD', KEYS[2], id, layout, rows:sub(first * size + 1, through * size))
end
redis.call('UNLINK', KEYS[1])"""

_MOVE_ALERTS = """#!lua
for k = 2, #KEYS do
  for _, id in ipairs(redis.call('LRANGE', KEYS[k], 0, -1)) do
    redis.call('ZADD', KEYS[1], 0, ARGV[k - 1] .. ' ' .. id)
  end
  redis.call('UNLINK', KEYS[k])
end"""

_COUNT_WAITING = """#!lua
local position = redis.call('HGET', KEYS[1], 'position') or '0-0'
local scored = #redis.call('XRANGE', KEYS[2], '-', position)
redis.call('HSET', KEYS[1], 'waiting', redis.call('XLEN', KEYS[2]) - scored)"""


async def migrate(store: Store, options: EngineOptions, models: Models) -> bool:
    """False if another process is in the way: call again."""
    logger.warning("Migrating the store from format 1 to %d. It is safe to interrupt.", FORMAT)
    # From here on the last release refuses to open the store, and its scorers get no lease.
    await store.redis.hset(META, mapping={"format": FORMAT, "migrating": 1})
    for shard in store.shards.all:
        await store.redis.set(shard.key("lease"), f"format {FORMAT}")
    for shard in store.shards.all:
        if not await _migrate_shard(store, shard, Setup(options, models, shard.interval)):
            return False
    await store.redis.hdel(META, "migrating")
    logger.warning("The store now has format %d.", FORMAT)
    return True


async def _migrate_shard(store: Store, shard: Shard, setup: Setup) -> bool:
    redis, keys = store.redis, [shard.key("state", part) for part in _PARTS]
    status, owners = await read_status(store, shard), await Log(store, shard).heads()
    stored = {
        part: {o.decode(): state async for o, state in redis.hscan_iter(key, count=500)}
        for part, key in zip(_PARTS, keys, strict=True)
    }
    await redis.eval(_COUNT_WAITING, 2, shard.key("status"), shard.key("log"))
    for owner in (owner for owner in owners if owner.startswith(f"{CUSTOM}:")):
        await redis.sadd(CUSTOM_SERIES, owner)
    # If the keys went while they were read, another process has finished this shard.
    if not await redis.exists(*keys):
        return True

    parts = format1.read_state(stored, setup)
    summaries = next(part for part in parts if part.key == SUMMARY)
    pending = Counter(owner for part in parts if part.key == "pending" for owner in part.owners)
    await _move_histories(store, shard, summaries, pending)
    await _move_alerts(store, shard)

    committer = Committer(store, shard, Retention(), _TOKEN, 0.001)
    committer.resume(status.version, _TOKEN)
    open_incidents = format1.read_incidents(stored)
    work = Work(status.position, summaries=summaries, open_incidents=open_incidents)
    if not await committer.commit(committer.prepare(work)):
        return False
    if not await committer.checkpoint(checkpoint.encode(parts), status.position):
        return False
    await redis.unlink(*keys)
    return True


async def _move_histories(
    store: Store, shard: Shard, summaries: Saved, pending: Counter[str]
) -> None:
    """Also gives an owner whose clock was damaged the clock that its history implies."""
    kind = format1.row_type(shard.is_market)
    await store.redis.hset(shard.key("layouts"), layouts.id_of(kind), layouts.describe(kind))
    for owner, clock in zip(summaries.owners, summaries.rows["clock"], strict=True):
        keys = shard.key("history", owner), history.key(shard, owner)
        rows = layouts.id_of(kind), kind.itemsize, history.CHUNK_ROWS
        await store.redis.eval(_MOVE_HISTORY, 2, *keys, int(clock["seen"]) - pending[owner], *rows)
        if not clock["seen"] and len(past := await history.read_history(store, owner)):
            clock["seen"] = len(past)
            clock["last_time"], clock["latest_time"] = past["time"][-1], past["time"].max()
            clock["last_order"] = past["time" if shard.is_market else "order"][-1]


async def _move_alerts(store: Store, shard: Shard) -> None:
    names = [name.decode() for name in await store.redis.hkeys(shard.key("incidents"))]
    for start in range(0, len(names), 200):
        some = names[start : start + 200]
        keys = [shard.key("incident-alerts"), *(shard.key("incident", name) for name in some)]
        await store.redis.eval(_MOVE_ALERTS, len(keys), *keys, *some)
