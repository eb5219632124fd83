"""`tickwatch serve` on a simulated exchange, with all models on, beside bare programs.

Usage: python -m benchmarks.live [COINS]
"""

import asyncio
import itertools
import json
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import httpx
import numpy as np
import uvloop
from redis.asyncio import Redis
from websockets.asyncio.client import connect

from benchmarks.clients import fan_out, request_rate
from benchmarks.rig import (
    START,
    TICKWATCH,
    Walk,
    cpu_seconds,
    free_port,
    has_no_checkpoint_under_way,
    megabytes,
    process,
    until,
)
from tickwatch.service.schema.ticks import DAY, MINUTE, Candles
from tickwatch.service.schema.times import iso
from tickwatch.service.simulator import Simulator
from tickwatch.service.simulator.venue import stream
from tickwatch.service.simulator.venue.limits import Limits
from tickwatch.service.store.embedded import EmbeddedServer

HISTORY, AHEAD, ROUNDS, SUBSCRIBERS = 1200, 300, 100, 1000
PEERS = (sys.executable, "-m", "benchmarks.peers")
# The simulator's open klines have a benchmark of their own.
_closes_only = patch.object(stream, "_MIN_UPDATE_INTERVAL", float("inf"))


def market(coins: int) -> list[Candles]:
    """Each live minute one coin jumps, so that there is an AF-CA alert, which comes last."""
    walk = Walk(coins, START - HISTORY * MINUTE)
    rows = walk.next(HISTORY + AHEAD)
    for minute in range(AHEAD):
        for name in ("open", "high", "low", "close"):
            rows[name][HISTORY + minute + (name in ("open", "low")) :, minute % coins] *= 1.1
    return [Candles(name, MINUTE, rows[:, k].copy()) for k, name in enumerate(walk.symbols)]


class Live:
    def __init__(self, simulator: Simulator, folder: Path) -> None:
        self.simulator, self.folder, self.port = simulator, folder, free_port()
        self.redis_url = f"unix://{folder}/redis/server.sock"
        self.redis = Redis.from_url(self.redis_url)
        self.http = httpx.AsyncClient(base_url=f"http://127.0.0.1:{self.port}", trust_env=False)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[float]:
        """Gives the seconds that the service took to be ready."""
        own = {"data_dir": self.folder, "port": self.port, "warm_up_days": HISTORY * MINUTE / DAY}
        quiet = {"log_level": "warning", "heartbeat_seconds": 600}
        started = perf_counter()
        with process(*TICKWATCH, "serve", **self.simulator.settings, **own, **quiet) as child:
            self.pid = child.pid
            await until(self._is_ready)
            ready = perf_counter() - started
            await until(self._is_live, 0.5)
            yield ready

    async def _is_ready(self) -> bool:
        with suppress(httpx.TransportError):
            return (await self.http.get("/readyz")).is_success
        return False

    async def _is_live(self) -> bool:
        (feed,) = (await self.http.get("/v1/status")).json()["feeds"]
        return (
            feed["state"] == "live" and await self.redis.hget("tw:{m0}:status", "waiting") == b"0"
        )

    async def _is_at_rest(self) -> bool:
        """Between real minutes, there is time for a checkpoint and for Redis to rewrite its log."""
        rewrites = (await self.redis.info("persistence"))["aof_rewrite_in_progress"]
        return not rewrites and await has_no_checkpoint_under_way(self.redis)

    async def time_closes(self, last_arrival: Callable[[str], Awaitable[float]]) -> np.ndarray:
        """Milliseconds from the end of a minute, at the median and the 99th percentile."""
        clock, times = self.simulator.clock, []
        for _ in range(ROUNDS + 2):
            minute, started = iso(clock.now()), perf_counter()
            clock.advance(MINUTE)
            times.append(await last_arrival(minute) - started)
        return 1000 * np.percentile(times[2:], [50, 99])

    async def closes(self) -> np.ndarray:
        url = f"ws://127.0.0.1:{self.port}/v1/alerts/stream?type=alert"

        async def last_alert(minute: str) -> float:
            is_explained, last = False, 0.0
            with suppress(TimeoutError):
                while True:
                    alert = json.loads(
                        await asyncio.wait_for(socket.recv(), 0.3 if is_explained else 20)
                    )
                    last = perf_counter()
                    is_explained |= alert.get("detector") == "afca" and alert["time"] == minute
            assert is_explained
            await asyncio.sleep(0.3)  # A checkpoint that is due has begun by now.
            await until(self._is_at_rest)
            return last

        async with connect(url, proxy=None) as socket:
            return await self.time_closes(last_alert)

    async def floor(self, redis_url: str) -> np.ndarray:
        redis, coins, place = Redis.from_url(redis_url), len(self.simulator.symbols), ["0-0"]

        async def appended(_: str) -> float:
            place[0] = (await redis.xread({"floor": place[0]}, block=4000))[0][1][-1][0]
            arrival = perf_counter()
            await asyncio.sleep(0.1)
            return arrival

        with process(*PEERS, "floor", self.simulator.ws_url, redis_url, coins):
            await asyncio.sleep(4)
            return await self.time_closes(appended)

    async def open_klines(self, seconds: int = 20) -> float:
        """The share of a core. Every two seconds, each coin gets a frame."""
        before = cpu_seconds(self.pid)
        for _ in range(seconds // 2):
            self.simulator.clock.advance(2000)
            await asyncio.sleep(2)
        share = (cpu_seconds(self.pid) - before) / seconds
        self.simulator.clock.advance(MINUTE - 1000 * seconds)
        await asyncio.sleep(1)
        return share

    async def rates(self) -> list[float]:
        """Of an empty route, 20 symbols' forecasts and all symbols', with a close every 5 s."""
        paths = [f"/v1/series/binance:{name}:price/forecast" for name in self.simulator.symbols]
        rates = []
        for chosen in (["/healthz"], paths[:20], paths):
            cycle, parts = itertools.cycle(chosen), []
            await request_rate(self.port, cycle, 1)
            for _ in range(2):
                self.simulator.clock.advance(MINUTE)
                parts.append(await request_rate(self.port, cycle, 5))
            rates.append(float(np.mean(parts)))
        return rates

    async def fan_outs(self) -> tuple[float, float]:
        alert = json.dumps((await self.http.get("/v1/alerts?latest=true")).json()["items"][-1])
        ours = await fan_out(
            self.port,
            "/v1/alerts/stream",
            SUBSCRIBERS,
            lambda: self.redis.xadd("tw:{m0}:events", {"e": alert}),
        )
        with process(*PEERS, "broadcaster", port := free_port()):
            await asyncio.sleep(2)
            async with connect(f"ws://127.0.0.1:{port}", proxy=None) as socket:
                return ours, await fan_out(port, "/", SUBSCRIBERS, lambda: socket.send(alert))


async def measure(coins: int, folder: Path) -> None:
    limits = Limits(weight=10**7)
    async with Simulator(
        market(coins), start=START, speed=1, paused=True, limits=limits
    ) as simulator:
        live = Live(simulator, folder)
        async with live.serving():
            share = await live.open_klines()
            print(f"Open klines, {coins // 2:,} frames a second: {share:.1%} of a core")
            with _closes_only:
                ours = await live.closes()
                print(f"Closes to the last alert: median {ours[0]:.0f} ms, p99 {ours[1]:.0f} ms")
                empty, few, every = await live.rates()
            print(
                f"Requests a second: empty route {empty:,.0f}; forecasts of 20 symbols {few:,.0f} "
                f"({few / empty:.2f}); of all {every:,.0f} ({every / empty:.2f})"
            )
            print(
                f"Memory: {megabytes(live.pid):.0f} MB, peak {megabytes(live.pid, 'VmHWM'):.0f} MB"
            )
            fan, bare = await live.fan_outs()
            print(
                f"One alert to {SUBSCRIBERS:,} subscribers: {1000 * fan:.1f} ms; "
                f"websockets.broadcast {1000 * bare:.1f} ms ({fan / bare:.2f})"
            )
        async with live.serving() as ready:
            print(f"Restart to ready: {ready:.1f} s")
        async with EmbeddedServer(folder / "floor") as server:
            with _closes_only:
                floor = await live.floor(server.url)
        print(
            f"The floor: median {floor[0]:.0f} ms, p99 {floor[1]:.0f} ms; "
            f"ours is {ours[0] / floor[0]:.1f} and {ours[1] / floor[1]:.1f} times that"
        )


def main(coins: int = 2000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        uvloop.run(measure(coins, Path(folder)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
