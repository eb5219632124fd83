import shutil

import pytest
from redis.asyncio import Redis

from tests.service.running import PRICE, START, eventful_market, eventually, running, simulator_of
from tickwatch.detectors.models import PRETRAINED
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.store.checkpoint import decode, read_checkpoint
from tickwatch.service.store.embedded import EmbeddedServer
from tickwatch.service.store.keys import Shard

MARKET = Shard("m0")


@pytest.fixture
async def simulator():
    async with simulator_of(eventful_market()) as started:
        yield started


async def forecast(service, series=PRICE):
    async def attempt():
        response = await service.http.get(f"/v1/series/{series}/forecast")
        return response.is_success and response.json()

    return await eventually(attempt)


def bands(answer):
    return [value for step in answer["steps"] for value in step["quantiles"].values()]


async def states(service, settled=lambda states: True):
    """Each stage's rows in the checkpoint, as bytes."""

    async def read():
        checkpoint = await read_checkpoint(service.service.store, MARKET)
        found = {part.key: part.rows.tobytes() for part in checkpoint.parts}
        return settled(found) and found

    return await eventually(read)


@pytest.mark.parametrize("damaged", ["baseline:price", "summary", "everything"])
async def test_a_damaged_state_is_rebuilt_from_history(tmp_path, simulator, damaged):
    async with running(tmp_path, simulator, forecaster="baseline") as service:
        await service.warm()
        before, alerts = await forecast(service), await service.alerts()
    async with EmbeddedServer(tmp_path) as server, Redis.from_url(server.url) as redis:
        key = MARKET.key("checkpoint")
        for field, chunk in (await redis.hgetall(key)).items():
            if field.isdigit() and decode(chunk).key == damaged:
                await redis.hset(key, field, chunk[:-1])
        if damaged == "everything":
            await redis.delete(key)
    async with running(tmp_path, simulator, forecaster="baseline") as service:
        assert bands(await forecast(service)) == pytest.approx(bands(before), rel=1e-4)
        assert await service.alerts() == alerts
        simulator.clock.advance(5 * MINUTE + 1000)
        await service.scored_through(START + 4 * MINUTE)
        history = await service.get(f"/v1/series/{PRICE}/history", limit=10_000)
        assert len(history["items"]) == 1440 + 5


async def test_a_changed_setting_restarts_its_own_stage_alone(tmp_path, simulator, caplog):
    async with running(tmp_path, simulator, history_points=100) as service:
        await service.warm()
    async with running(tmp_path) as service:
        before = await states(service)
    async with running(tmp_path, scusum_window=5) as service:
        after = await states(service, lambda found: found["scusum:price"] != before["scusum:price"])
        assert "rebuilt_states_total 12.0" in (await service.http.get("/metrics")).text
    changed = {key for key in before if before[key] != after[key]}
    assert changed == {"scusum:price", "scusum:volume"}
    assert "Rebuilding scusum:price from history for 6 series" in caplog.text


async def test_a_new_model_is_picked_up_and_a_corrupt_one_refused(tmp_path, simulator):
    (folder := tmp_path / "models").mkdir()
    async with running(tmp_path, simulator, forecaster="lstm") as service:
        await service.warm()
        alerts = await service.alerts()
        for suffix in (".onnx", ".json"):
            shutil.copy(PRETRAINED / f"candles-1m{suffix}", folder / f"mine{suffix}")

        async def serves_mine():
            return (await service.get(f"/v1/series/{PRICE}/forecast", horizon=60))["model_name"]

        async def mine():
            return next(
                (m for m in (await service.get("/v1/models"))["items"] if m["name"] == "mine"), None
            )

        await eventually(mine)
        assert await serves_mine() == "mine"
        (folder / "mine.onnx").write_bytes(b"rubbish")

        async def refusal():
            return (await mine())["error"]

        assert "mine" in await eventually(refusal)
        assert (await forecast(service))["model_name"] == "mine"
        assert await service.alerts() == alerts
