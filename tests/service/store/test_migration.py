"""`format-1-mid-crash` is what release 09b8af6 left when it was stopped during a market incident.

Of the minute `STOPPED`, four coins wait for their basket. The other two, and the next minute, are
still in the log. `client.zip` is that release's client, with the modules that it imports.
"""

import asyncio
import gzip
import itertools
import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.processes import RedisServer, environment
from tests.service.running import (
    AHEAD,
    PRICE,
    START,
    eventful_market,
    eventually,
    running,
    simulator_of,
)
from tests.service.store.test_released_formats import STAGES_OF, holds
from tests.service.store.write_fixture import SETTINGS
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.state import copy_fields
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso, parse_time
from tickwatch.service.store.checkpoint import decode
from tickwatch.service.store.migration import migrate
from tickwatch.service.store.store import Store

FIXTURE = Path(__file__).parent / "format-1-mid-crash"
STOPPED = START + 275 * MINUTE
HISTORY = f"/v1/series/{PRICE}/history"

PROGRAM = """
import sys, tickwatch
from tickwatch.client import Client
assert ".zip" in tickwatch.__file__
with Client(sys.argv[1]) as client:
    names = [series.id for series in client.series()]
    assert all(len(client.forecast(name, horizon=60).steps) == 60 for name in names)
    assert client.exceedance(names[0], 1e9).below == 1
    assert client.push("new", [("2024-01-01T00:00:00Z", 1)]).accepted == 1
    alerts, incidents = list(client.alerts()), list(client.incidents())
    stream = client.stream(after=alerts[0].cursor)
    assert next(event for event in stream if event.id == alerts[-1].id)
    stream.close()
    print(len(names), len(alerts), len(incidents))
"""


@contextmanager
def released_store(folder):
    redis = RedisServer(folder, config='save ""\n')
    (redis.log.parent / "dump.rdb").write_bytes(
        gzip.decompress((FIXTURE / "dump.rdb.gz").read_bytes())
    )
    with redis:
        yield redis


async def test_a_crash_goes_on_across_the_upgrade_and_the_released_client_reads_it(
    tmp_path, caplog
):
    before = json.loads(gzip.decompress((FIXTURE / "expected.json.gz").read_bytes()))
    crash = before["incident"]
    with released_store(tmp_path) as redis:
        async with (
            simulator_of(eventful_market()) as simulator,
            running(tmp_path, simulator, redis_url=redis.url, **SETTINGS) as service,
        ):
            await eventually(service.is_idle)
            assert holds((await service.alerts())[: len(before["alerts"])], before["alerts"])
            resumed = await service.alerts(after=before["cursor"])
            assert resumed[0]["id"] == before["alerts"][5]["id"]
            for name, rows in before["histories"].items():
                history = (await service.get(f"/v1/series/{name}/history"))["items"]
                kept = [row for row in history if row["time"] <= rows[-1]["time"]]
                assert len(kept) >= 100
                assert holds(kept, rows[-len(kept) :])
            times = [row["time"] for row in (await service.get(HISTORY))["items"]]
            assert times[-3:] == [iso(STOPPED + k * MINUTE) for k in (-1, 0, 1)]

            simulator.clock.advance(2 * AHEAD)
            await service.scored_through(START + AHEAD - MINUTE)
            after = await service.get(f"/v1/incidents/{crash['id']}")
            assert (after["status"], after["opened"]) == ("resolved", crash["opened"])
            assert holds(after["alerts"][: len(crash["alerts"])], crash["alerts"])
            assert max(parse_time(alert["time"]) for alert in after["alerts"]) > STOPPED
            assert "format 1 to 2" in caplog.text
            assert not [
                name for name in STAGES_OF["format-1"] if f"Rebuilding {name}" in caplog.text
            ]

            done = await asyncio.to_thread(
                subprocess.run,
                [sys.executable, "-P", "-c", PROGRAM, service.service.url],
                env=environment() | {"PYTHONPATH": str(FIXTURE / "client.zip")},
                capture_output=True,
                text=True,
                timeout=200,
            )
            assert done.stdout.split()[:2] == ["13", str(len(await service.alerts()))], done.stderr


def packed(row):
    """Its bytes, with zeros for the padding."""
    copy_fields(np.asarray(row), clean := np.zeros((), row.dtype), {})
    return clean.tobytes()


async def contents(redis):
    """Every key, but for what counts or dates the commits."""
    found = {}
    for key in await redis.keys():
        kind, name = await redis.type(key), key.decode().partition("}:")[2]
        if name == "checkpoint":
            parts = [
                decode(v) for field, v in (await redis.hgetall(key)).items() if field.isdigit()
            ]
            rows = ((p.key, *row) for p in parts for row in zip(p.owners, p.rows, strict=True))
            found[key] = sorted((*names, packed(row)) for *names, row in rows)
        elif kind == b"hash":
            found[key] = await redis.hgetall(key)
            for field in (b"version", b"committed", b"kept"):
                found[key].pop(field, None)
        elif name not in ("commits", "holder"):
            found[key] = await redis.dump(key)
    return found


async def test_a_migration_that_is_cut_off_at_any_command_ends_the_same(tmp_path, monkeypatch):
    models = ModelFolder(None).models
    with released_store(tmp_path) as redis:
        await redis.ask("PING")
        store = await Store.open(redis.url)
        released = {key: await store.redis.dump(key) for key in await store.redis.keys()}
        assert await migrate(store, EngineOptions(), models)
        expected, send = await contents(store.redis), store.redis.execute_command
        assert not [key for key in expected if b":state:" in key or b":history:" in key]

        for allowed in itertools.count(1):
            await store.redis.flushall()
            for key, value in released.items():
                await store.redis.restore(key, 0, value)
            left = iter(range(allowed))

            async def dying(*words, left=left, **options):
                if next(left, None) is None:
                    raise InterruptedError
                return await send(*words, **options)

            with monkeypatch.context() as patch:
                patch.setattr(store.redis, "execute_command", dying)
                try:
                    await migrate(store, EngineOptions(), models)
                    break
                except InterruptedError:
                    pass
            assert not await store.is_current()
            assert await migrate(store, EngineOptions(), models)
            assert await contents(store.redis) == expected
        await store.close()
    assert allowed > 40


@pytest.mark.parametrize("part", ["watch", "core"])
async def test_a_damaged_state_of_the_release_is_rebuilt(tmp_path, part):
    with released_store(tmp_path) as redis:
        await redis.ask("HSET", f"tw:{{m0}}:state:{part}", "binance:DEMOAUSDT", "rubbish")
        async with running(tmp_path, redis_url=redis.url, **SETTINGS) as service:
            await eventually(service.is_idle)
            assert (await service.get(HISTORY))["items"][-1]["time"] == iso(STOPPED + MINUTE)
            other = await service.get("/v1/series/binance:DEMOBUSDT:price/forecast")
            assert other["as_of"] == iso(STOPPED + MINUTE)
