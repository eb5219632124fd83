import shutil

import pytest

from tests.service.running import PRICE, START, eventful_market, eventually, running, simulator_of
from tickwatch.detectors.models import PRETRAINED
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.store.keys import Shard

MARKET = Shard("m0")
OTHER = "binance:DEMOBUSDT:price"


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


async def test_a_corrupt_state_is_rebuilt_and_harms_no_other(tmp_path, simulator):
    async with running(tmp_path, simulator) as service:
        await service.warm()
        before, other = await forecast(service), await forecast(service, OTHER)
        alerts, redis = await service.alerts(), service.service.store.redis
        await redis.hset(MARKET.key("state", "core"), "binance:DEMOAUSDT", b"rubbish")
        await redis.xadd(MARKET.key("log"), {"entry": b"rubbish"})
    async with running(tmp_path, simulator) as service:
        assert bands(await forecast(service)) == pytest.approx(bands(before), rel=1e-4)
        assert bands(await forecast(service, OTHER)) == bands(other)
        assert await service.alerts() == alerts
        simulator.clock.advance(5 * MINUTE + 1000)
        await service.scored_through(START + 4 * MINUTE)


async def test_changed_settings_rebuild_from_history(tmp_path, simulator):
    async with running(tmp_path, simulator, forecaster="baseline") as service:
        await service.warm()
        before = await forecast(service)
    async with running(tmp_path, simulator, forecaster="baseline", scusum_window=5) as service:
        assert bands(await forecast(service)) == pytest.approx(bands(before))

        async def has_rebuilt_all():
            return "rebuilt_states_total 6.0" in (await service.http.get("/metrics")).text

        await eventually(has_rebuilt_all)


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
