"""A whole service in this process, on its embedded Redis, with a simulator and a client."""

import asyncio
import json
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from functools import partial
from urllib.parse import quote

import httpx
from websockets.asyncio.client import connect

from tests.service.sources.binance.harness import QUICK, START
from tickwatch.service.runtime.service import Service
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.schema.times import iso
from tickwatch.service.settings import Settings
from tickwatch.service.simulator import Simulator, made_up_market
from tickwatch.service.sources.binance import BinanceFeed, BinanceOptions
from tickwatch.service.store.status import read_status

HISTORY = DAY
AHEAD = 400 * MINUTE
PRICE = "binance:DEMOAUSDT:price"
MARKUP = "<img src=x onerror=alert(1)></script>@everyone"


def eventful_market(symbols=6):
    """A day of history, and a crash among the minutes after START."""
    market = made_up_market(seed=3, end=START + 2 * DAY, days=3, symbols=symbols)
    return [replace(c, rows=c.rows[c.rows["time"] < START + AHEAD]) for c in market]


async def eventually(check, seconds=200):
    """The first true result. The wait is long, since a first run compiles."""
    async with asyncio.timeout(seconds):
        while not (result := await check()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return result


@dataclass
class Running:
    service: Service
    http: httpx.AsyncClient
    simulator: Simulator | None

    async def get(self, path, **query):
        response = await self.http.get(path, params=query)
        assert response.status_code == 200, response.text
        return response.json()

    async def push(self, name, values, *, first=0, step=MINUTE):
        points = [
            {"time": iso(START + (first + k) * step), "value": float(value)}
            for k, value in enumerate(values)
        ]
        path = f"/v1/series/custom:{quote(name, safe='')}:value/points"
        response = await self.http.post(path, json=points)
        if response.status_code == 200 and not response.json()["scored"]:
            await eventually(self.is_idle)
        return response

    async def is_idle(self):
        store = self.service.store
        return not any([(await read_status(store, shard)).waiting for shard in store.shards.all])

    def subscribe(self, query="", **options):
        url = self.service.url.replace("http", "ws")
        return connect(f"{url}/v1/alerts/stream?{query}", proxy=None, **options)

    async def scored_through(self, time):
        async def check():
            items = (await self.get("/v1/series", series="binance:*"))["items"]
            done = items and all(item["last_time"] == iso(time) for item in items)
            return done and await self.is_idle()

        await eventually(check)

    async def warm(self):
        await self.scored_through(self.simulator.clock.now() // MINUTE * MINUTE - MINUTE)

        async def is_ready():
            return (await self.http.get("/readyz")).status_code == 200

        await eventually(is_ready)

    async def alerts(self, **query):
        return (await self.get("/v1/alerts", limit=10_000, **query))["items"]


def simulator_of(candles, speed=6000):
    return Simulator(candles, start=START, speed=speed, paused=True)


@asynccontextmanager
async def running(folder, simulator=None, *, feeds=None, only=(), **settings):
    feeds = dict(feeds or {})
    if simulator:
        addresses = {"ws_url": simulator.ws_url, "rest_url": simulator.rest_url}
        options = {**addresses, **QUICK, "symbols": simulator.faults.symbols, "warm_up": HISTORY}
        feeds["binance"] = partial(BinanceFeed, BinanceOptions(**options))
    else:
        settings["symbols"] = "none"
    chosen = Settings(**{"data_dir": folder, "port": 0, "catch_up_hours": 1000, **settings})
    async with (
        Service(chosen, feeds=feeds, only=only) as service,
        httpx.AsyncClient(base_url=service.url or "", timeout=200, trust_env=False) as http,
    ):
        failure = asyncio.create_task(service.run())
        try:
            yield Running(service, http, simulator)
        finally:
            if failure.done():
                failure.result()
            failure.cancel()


async def until_heartbeat(socket):
    messages = []
    while (message := json.loads(await socket.recv()))["type"] != "heartbeat":
        messages.append(message)
    return messages


def without_cursors(events):
    return [
        {k: v for k, v in event.items() if k not in ("cursor", "backfilled")} for event in events
    ]
