"""A connection to a store whose format this version knows."""

import logging
import secrets
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any, Self

from tickwatch.service.schema.errors import StoreError
from tickwatch.service.store.connection import UNAVAILABLE, Client, connect
from tickwatch.service.store.keys import META, Shard, Shards

logger = logging.getLogger(__name__)

FORMAT = 2
_OLDEST_FORMAT = 1
_CLOCK_SYNC_SECONDS, _SLOWEST_SYNC = 60, 0.5
_SCRIPTS = Path(__file__).parent / "scripts"


@dataclass(frozen=True, slots=True)
class Retention:
    history_points: int = 4320
    max_events: int = 100_000
    max_incidents: int = 20_000


class Store:
    """`id` is drawn when a store is first written, and tells its cursors from another's."""

    def __init__(self, redis: Client, store_id: str, shards: int) -> None:
        self.redis, self.id, self.shards = redis, store_id, Shards(shards)
        self._scripts = {
            path.stem: redis.register_script(path.read_bytes()) for path in _SCRIPTS.glob("*.lua")
        }
        self._synced, self._offset = -float("inf"), 0.0

    @classmethod
    async def open(cls, url: str, *, shards: int = 1) -> Self:
        redis = await connect(url)
        try:
            store = cls(redis, await _agree(redis, shards), shards)
            await _warn_of_eviction(redis)
        except BaseException:
            await redis.aclose()
            raise
        return store

    async def close(self) -> None:
        await self.redis.aclose()

    async def run(self, script: str, keys: list[str], arguments: list[Any]) -> Any:
        return await self._scripts[script](keys, arguments)

    async def time(self) -> int:
        """Redis' clock in milliseconds: the one that all processes share. It is seldom asked."""
        if (asked := monotonic()) - self._synced > _CLOCK_SYNC_SECONDS:
            seconds, micros = await self.redis.eval(_TIME, 1, META)
            self._offset = int(seconds) + int(micros) / 1e6 - monotonic()
            if monotonic() - asked < _SLOWEST_SYNC:  # A late reply makes the offset that wrong.
                self._synced = asked
        return round(1000 * (monotonic() + self._offset))

    async def is_current(self) -> bool:
        """False until a store of an older format has been migrated."""
        return bool(await self.redis.hmget(META, ["format", "migrating"]) == [b"%d" % FORMAT, None])

    async def check_writable(self, shard: Shard) -> None:
        """Raises `UNAVAILABLE` while the shard's server is away, full or read-only."""
        await self.redis.eval("#!lua\nreturn 1", 1, shard.key("status"))

    async def hold(self, lease: str, token: str, seconds: float) -> bool:
        """Take or renew a lease, unless another holds it. A term of 0 gives it up."""
        return bool(await self.run("lease", [lease], [token, round(seconds * 1000)]))

    async def reaffirm(self) -> None:
        """Mark the store again, in case Redis has come back empty."""
        for name, value in _marks(self.id, len(self.shards.market)).items():
            await self.redis.hsetnx(META, name, value)


# As a script with a key, so that a cluster always asks the same node.
_TIME = "#!lua flags=no-writes\nreturn redis.call('TIME')"


def _marks(store_id: str, shards: int) -> dict[str, str]:
    return {"format": str(FORMAT), "shards": str(shards), "id": store_id}


async def _agree(redis: Client, shards: int) -> str:
    found = await redis.hgetall(META)
    version = found.get(b"format", b"%d" % FORMAT).decode(errors="replace")
    if version not in map(str, range(_OLDEST_FORMAT, FORMAT + 1)):
        is_newer = version.isdecimal() and int(version) > FORMAT
        raise StoreError(
            f"the store has format {version}, and this tickwatch reads {_OLDEST_FORMAT} to "
            f"{FORMAT}. Nothing was changed. "
            + ("Upgrade tickwatch." if is_newer else "No release wrote it: use an empty Redis.")
        )
    for name, value in _marks(secrets.token_hex(3), shards).items():
        if name.encode() not in found:
            await redis.hsetnx(META, name, value)
    store_id, stored_shards = await redis.hmget(META, ["id", "shards"])
    if int(stored_shards) != shards:
        raise StoreError(
            f"the store was made with SHARDS={int(stored_shards)}, not {shards}. "
            "Set that, or start on an empty Redis."
        )
    return str(store_id.decode())


async def _warn_of_eviction(redis: Client) -> None:
    try:
        memory = await redis.info("memory")
    except UNAVAILABLE:
        return
    if memory.get("maxmemory") and memory.get("maxmemory_policy") != "noeviction":
        logger.warning("Redis may evict tickwatch's keys; set its maxmemory-policy to noeviction")
