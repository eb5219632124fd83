"""The scorer and Redis, fed a minute at a time: cost by symbols, and memory by days.

Usage: python -m benchmarks.growth [COINS DAYS]. With both, it follows memory.
"""

import asyncio
import os
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from time import perf_counter

import numpy as np
import uvloop

from benchmarks.rig import START, Walk, has_no_checkpoint_under_way, megabytes, until
from tickwatch.service.runtime.service import Service
from tickwatch.service.runtime.tuning import tune_process
from tickwatch.service.schema.series import symbol_owner
from tickwatch.service.schema.ticks import CandleBatch
from tickwatch.service.settings import Settings
from tickwatch.service.store.entries import Enrol, encode
from tickwatch.service.store.log import Log

# The timed minutes span two checkpoints, which are written in the pause after a minute.
_WARM_UP, _TIMED, _PAUSE = 350, 60, 0.5


class Feeder:
    def __init__(self, service: Service, coins: int) -> None:
        self.redis, self.walk = service.store.redis, Walk(coins)
        self.logged = 0
        self._log, self._written = Log(service.store, service.store.shards.market[0]), 0

    async def append(self, entry: Enrol | CandleBatch) -> None:
        self._written += 1
        self.logged += len(await asyncio.to_thread(encode, entry))
        assert await self._log.append_numbered(entry, "feeder", self._written) == "ok"

    async def feed(self, minutes: int, *, together: bool = False) -> None:
        """Returns once all is scored."""
        symbols, rows = self.walk.symbols, await asyncio.to_thread(self.walk.next, minutes)
        for part in [rows.ravel()] if together else rows:
            owners = np.arange(len(part)) % len(symbols)
            await self.append(CandleBatch(symbols, owners, part, watermark=part["time"][-1]))
        await until(self._is_idle, 0.005)

    async def rest(self) -> None:
        await asyncio.sleep(_PAUSE)
        await until(lambda: has_no_checkpoint_under_way(self.redis))

    async def _is_idle(self) -> bool:
        return await self.redis.hget("tw:{m0}:status", "waiting") == b"0"


@asynccontextmanager
async def feeding(coins: int) -> AsyncIterator[Feeder]:
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=Path(folder), port=0, symbols=["none"], chains=["none"])
        async with Service(settings) as service:
            tune_process()
            feeder = Feeder(service, coins)
            await feeder.append(Enrol(list(map(symbol_owner, feeder.walk.symbols)), START))
            yield feeder


async def longest_stall(stalls: list[float]) -> None:
    while True:
        started = perf_counter()
        await asyncio.sleep(0.001)
        stalls.append(perf_counter() - started)


async def cost(coins: int) -> None:
    async with feeding(coins) as feeder:
        for _ in range(_WARM_UP // 5):
            await feeder.feed(5, together=True)
        await feeder.rest()
        times, stalls = [], []
        before, logged = (await feeder.redis.info())["total_net_input_bytes"], feeder.logged
        watching = asyncio.create_task(longest_stall(stalls))
        for _ in range(_TIMED):
            started = perf_counter()
            await feeder.feed(1)
            times.append(perf_counter() - started)
            await feeder.rest()
        watching.cancel()
        sent = (await feeder.redis.info())["total_net_input_bytes"] - before
        logged, each = feeder.logged - logged, _TIMED * coins
    print(
        f"{coins:,} symbols: {1000 * np.median(times):.0f} ms a minute, "
        f"{1e6 * np.median(times) / coins:.0f} µs a symbol, with {logged / each:,.0f} bytes logged "
        f"and {(sent - logged) / each:,.0f} committed; "
        f"the event loop stood still for at most {1000 * max(stalls):.0f} ms"
    )


async def memory(coins: int, days: int) -> None:
    async with feeding(coins) as feeder:
        for day in range(1, days + 1):
            for _ in range(144):
                await feeder.feed(10)
            redis = await feeder.redis.info()
            events = await feeder.redis.xlen("tw:{m0}:events")
            print(
                f"Day {day}: process {megabytes(os.getpid()):.0f} MB; Redis "
                f"{redis['used_memory'] / 2**20:.1f} MB, {redis['used_memory_rss'] / 2**20:.0f} MB "
                f"resident, with {events:,} events",
                flush=True,
            )


def main() -> None:
    for coins in (200, 2000, 20_000):
        uvloop.run(cost(coins))


if __name__ == "__main__":
    uvloop.run(memory(*map(int, sys.argv[1:]))) if sys.argv[1:] else main()
