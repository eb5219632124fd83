"""Play candles to a real deployment, with faults or without, and note what it gave."""

import asyncio
import itertools
import json
from collections import Counter
from contextlib import AsyncExitStack, aclosing, suppress
from random import Random

from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from tests.faults.verifier import Witness
from tests.service.running import eventually
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso
from tickwatch.service.simulator import Simulator
from tickwatch.service.simulator.venue.faults import random_faults

_PAUSE, _CALM_END = 1.0, 15


async def run(deploy, folder, candles, *, start, speed, seed=None, **settings):
    """No `seed`, no faults. Gives the witness, the faults by name, and the takeovers' seconds."""
    folder.mkdir()
    injected, heard = Counter(), []
    async with AsyncExitStack() as stack:
        simulator = Simulator(candles, start=start, speed=speed, paused=True)
        await stack.enter_async_context(simulator)
        settings |= {**simulator.settings, "heartbeat_seconds": 0.5, "log_level": "debug"}
        settings["catch_up_hours"] = 1e6  # Hours pass in seconds here.
        deployment = await deploy(stack, folder, settings)
        api = deployment.apis[-1]
        injected += deployment.injected
        await _scored_through(api, start - MINUTE)
        cursor = (await api.get("/v1/alerts", latest=True, limit=1))["cursor"]
        listening = asyncio.create_task(_subscribe(deployment.apis, cursor, heard))
        stack.callback(listening.cancel)

        simulator.clock.resume()
        if seed is not None:
            feed = asyncio.create_task(_trouble_the_feed(simulator, seed, injected))
            await _trouble_the_service(simulator, deployment.faults, seed, injected)
            feed.cancel()
        await _scored_through(api, max(int(coin.rows["time"][-1]) for coin in candles))
        await _two_heartbeats(heard)
        return await _testify(api, heard), injected, deployment.takeovers


async def _trouble_the_feed(simulator, seed, injected):
    async with aclosing(random_faults(simulator.faults, seed=seed, interval=2 * _PAUSE)) as faults:
        async for name in faults:
            injected[f"feed: {name}"] += 1


async def _trouble_the_service(simulator, faults, seed, injected):
    """Every kind comes once before any comes again, and while there is still data to score."""
    random, clock = Random(seed), simulator.clock

    def seconds_left():
        return (clock.end - clock.now()) / 1000 / clock.speed

    for number in itertools.takewhile(lambda _: faults, itertools.count()):
        for name in random.sample(list(faults), len(faults)):
            await asyncio.sleep(random.uniform(0, 2 * _PAUSE))
            if seconds_left() < _CALM_END and number:
                return
            await faults[name]()
            injected[name] += 1
    # These faults have run out, and those of the feed go on.
    await asyncio.sleep(seconds_left() - _CALM_END)


async def _subscribe(apis, cursor, heard):
    """Each reconnect goes to the next replica, with the cursor from the last."""
    for api in itertools.cycle(apis):
        with suppress(OSError, WebSocketException):
            url = f"{api.url.replace('http', 'ws')}/v1/alerts/stream?after={cursor}"
            async with connect(url, proxy=None) as socket:
                async for text in socket:
                    heard.append(json.loads(text))
                    cursor = heard[-1]["cursor"]
        await asyncio.sleep(0.1)


async def _scored_through(api, time):
    async def is_done():
        await asyncio.sleep(0.2)
        prices = (await api.get("/v1/series", series="*:price"))["items"]
        if not prices or any(series["last_time"] != iso(time) for series in prices):
            return False
        paths = (f"/v1/series/{series['id']}/history" for series in prices)
        return all([(await api.get(path, **{"from": iso(time)}))["items"] for path in paths])

    await eventually(is_done, 1200)


async def _two_heartbeats(heard):
    before = len(heard)

    async def have_come():
        return sum(message["type"] == "heartbeat" for message in heard[before:]) >= 2

    await eventually(have_come)


async def _testify(api, heard):
    names = [series["id"] for series in (await api.get("/v1/series"))["items"]]
    alerts = await api.get("/v1/alerts", limit=10_000)
    assert alerts["next"] is None
    return Witness(
        alerts["items"],
        {n: (await api.get(f"/v1/series/{n}/forecast", horizon=60))["steps"] for n in names},
        {n: (await api.get(f"/v1/series/{n}/history", limit=2000))["items"] for n in names},
        heard,
    )
