"""Keep a store of this format: python -m tests.service.store.write_fixture. Never rewrite one."""

import asyncio
import gzip
import json
import tempfile
from pathlib import Path

import numpy as np

from tests.processes import RedisServer
from tests.service.running import START, eventful_market, running, simulator_of
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.store.store import FORMAT

SETTINGS = {"history_points": 100}
_CRASHING = 30 * MINUTE


async def replies(service):
    names = [series["id"] for series in (await service.get("/v1/series"))["items"]]
    paths = ["/v1/alerts", "/v1/incidents"]
    for name in (names[0], names[-1]):
        paths += [f"/v1/series/{name}/{part}" for part in ("history", "calibration")]
    return {path: await service.get(path) for path in paths}


async def medians(service):
    names = [series["id"] for series in (await service.get("/v1/series"))["items"]]
    forecasts = {name: await service.get(f"/v1/series/{name}/forecast") for name in names}
    return {name: each["steps"][0]["quantiles"]["0.5"] for name, each in forecasts.items()}


async def write(scratch):
    with RedisServer(scratch) as redis:
        async with (
            simulator_of(eventful_market(5)) as simulator,
            running(scratch, simulator, redis_url=redis.url, **SETTINGS) as service,
        ):
            await service.warm()
            simulator.clock.advance(_CRASHING + 6000)  # So that an incident is open.
            await service.scored_through(START + _CRASHING - MINUTE)
            await service.push("load", [*np.random.default_rng(0).normal(100, 1, 200), 200])
            expected = {"replies": await replies(service), "medians": await medians(service)}
        await redis.ask("SAVE")
        return (redis.log.parent / "dump.rdb").read_bytes(), expected


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        dump, expected = asyncio.run(write(Path(temporary)))
    folder = Path(__file__).parent / f"format-{FORMAT}"
    folder.mkdir()
    (folder / "dump.rdb.gz").write_bytes(gzip.compress(dump))
    (folder / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode()))
