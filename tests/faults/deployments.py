"""Ways to deploy tickwatch, each with the faults that can befall it."""

import asyncio
import os
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from time import monotonic

from redis.asyncio import Redis, RedisCluster

from tests.faults.link import Link
from tests.processes import RedisServer, Tickwatch, no_orphan, start_cluster, start_sentinel
from tests.service.running import eventually

PASSWORD = "made-up-password"


@dataclass
class Deployment:
    """Each fault is a coroutine function that returns once its part is running again."""

    apis: list
    faults: dict[str, Callable]
    takeovers: list = field(default_factory=list)
    injected: dict = field(default_factory=dict)


def _killing(process):
    async def kill():
        process.restart()
        await asyncio.sleep(2)

    return kill


def _stalling(process, seconds):
    async def stall():
        process.pause()
        await asyncio.sleep(seconds)
        process.resume()

    return stall


def _losing_the_leader(redis, scorers, takeovers, stop, start):
    """Stops the scorer of the market's shard until the other has committed in its place."""

    async def commits():
        return int(await redis.hget("tw:{m0}:status", "version"))

    async def has_settled():
        alive = sorted(await redis.zrange("tw:{service}:live-scorers", 0, -1))
        return len(alive) == 2 and await redis.get("tw:{m0}:holder") == alive[0] and alive[0]

    async def lose():
        name = (await eventually(has_settled)).decode()
        scorer = next(scorer for scorer in scorers if name in scorer.log.read_text())
        stop(scorer)
        stopped = monotonic()
        await asyncio.sleep(0.2)
        before = await commits()

        async def has_moved_on():
            return await commits() > before

        await eventually(has_moved_on)
        takeovers.append(round(monotonic() - stopped, 1))
        start(scorer)

    return lose


async def embedded(stack: AsyncExitStack, folder, settings):
    await stack.enter_async_context(no_orphan(folder))
    service = stack.enter_context(Tickwatch(folder, "serve", **settings))

    async def kill_redis():
        await service.get("/v1/status")
        with suppress(ProcessLookupError):
            os.kill(int((folder / "redis" / "server.pid").read_text()), signal.SIGKILL)
        await asyncio.sleep(1)

    async def stop_gently():
        await service.get("/v1/status")
        assert await service.terminate() == 0, service.log.read_text()
        service.start()

    faults = {"kill -9": _killing(service), "Redis killed": kill_redis, "SIGTERM": stop_gently}
    return Deployment([service], faults)


async def one_server(stack: AsyncExitStack, folder, settings):
    redis = stack.enter_context(RedisServer(folder, password=PASSWORD))
    service = stack.enter_context(Tickwatch(folder, "serve", redis_url=redis.url, **settings))

    async def fill_redis():
        await redis.ask("CONFIG", "SET", "maxmemory", 1)
        await asyncio.sleep(1.5)
        await redis.ask("CONFIG", "SET", "maxmemory", 0)

    faults = {
        "kill -9": _killing(service),
        "Redis killed": _killing(redis),
        "Redis stalled": _stalling(redis, 6),
        "Redis out of memory": fill_redis,
    }
    return Deployment([service], faults)


async def cluster(stack: AsyncExitStack, folder, settings):
    nodes = await start_cluster(stack, folder, PASSWORD)
    shared = {**settings, "redis_url": nodes[0].url}
    ingesters, scorers, apis = (
        [stack.enter_context(Tickwatch(folder, "serve", "--role", role, **shared)) for _ in "ab"]
        for role in ("ingest", "score", "api")
    )
    redis = await stack.enter_async_context(RedisCluster.from_url(nodes[0].url, protocol=2))
    takeovers = []
    losing_the_leader = partial(_losing_the_leader, redis, scorers, takeovers)
    faults = {
        "scorer killed": losing_the_leader(Tickwatch.kill, Tickwatch.start),
        "scorer paused past its lease": losing_the_leader(Tickwatch.pause, Tickwatch.resume),
        "ingester killed": _killing(ingesters[0]),
        "API killed": _killing(apis[0]),
        "Redis node killed": _killing(nodes[1]),
    }
    return Deployment(apis, faults, takeovers)


async def sentinel(stack: AsyncExitStack, folder, settings):
    primary, replica, url = await start_sentinel(stack, folder, PASSWORD)
    service = stack.enter_context(Tickwatch(folder, "serve", redis_url=url, **settings))

    async def fail_over():
        # The replica is cut off first, so the last writes really are lost.
        await replica.ask("CONFIG", "SET", "masterauth", "cut-off")
        await primary.ask("CLIENT", "KILL", "TYPE", "replica")
        await asyncio.sleep(1.5)
        primary.kill()
        faults.clear()  # There is no second replica.

    faults = {"failover that loses writes": fail_over}
    return Deployment([service], faults)


async def partition(stack: AsyncExitStack, folder, settings):
    redis = stack.enter_context(RedisServer(folder))
    roles = ("--role", "ingest", "--role", "api")
    api = stack.enter_context(Tickwatch(folder, "serve", *roles, redis_url=redis.url, **settings))
    links = {}
    for _ in "ab":
        link = await stack.enter_async_context(Link(redis.port))
        url = f"redis://127.0.0.1:{link.port}"
        scorer = Tickwatch(folder, "serve", "--role", "score", redis_url=url, **settings)
        links[stack.enter_context(scorer)] = link
    client, takeovers = await stack.enter_async_context(Redis.from_url(redis.url, protocol=2)), []
    cut = _losing_the_leader(
        client, links, takeovers, lambda s: links[s].cut(), lambda s: links[s].mend()
    )
    return Deployment([api], {"scorer cut off past its lease": cut}, takeovers)


def upgrade(release, kills):
    """The checkout `release` warms the store up. Then today's code is killed as it migrates."""

    async def deploy(stack: AsyncExitStack, folder, settings):
        redis = stack.enter_context(RedisServer(folder))
        shared = {**settings, "redis_url": redis.url}
        with Tickwatch(folder, "serve", source=release, **shared) as old:
            await old.get("/readyz")
            while await redis.ask("XLEN", "tw:{m0}:log"):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        service = stack.enter_context(Tickwatch(folder, "serve", **shared))
        client = await stack.enter_async_context(Redis.from_url(redis.url, protocol=2))
        killed = 0

        async def left():
            return len(await client.keys("tw:{m0}:history:*"))

        while killed < kills and (before := await left()):
            while await left() == before:
                pass
            service.restart()
            assert await client.hget("tw:{service}:meta", "migrating")
            killed += 1
        # Upgraded symbols get their hourly candles in the background. Forecasts depend on when.
        await service.get("/readyz")
        await asyncio.sleep(10)
        faults = {"kill -9": _killing(service)} if kills else {}
        return Deployment([service], faults, injected={"kill -9 in the migration": killed})

    return deploy


DEPLOYMENTS = {kind.__name__: kind for kind in (embedded, one_server, cluster, sentinel, partition)}
