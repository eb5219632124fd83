import asyncio
import json
import signal
from pathlib import Path

import pytest

from tests.processes import RedisServer, Tickwatch, command, free_port
from tests.service.running import running
from tickwatch.service.schema.errors import StoreError
from tickwatch.service.store.keys import META


async def test_a_second_service_is_told_what_is_taken(tmp_path):
    with Tickwatch(tmp_path, "serve", log_format="json") as first:
        await first.get("/readyz")
        port = first.url.rpartition(":")[2]
        for settings, cause in [
            ({"data_dir": tmp_path, "port": 0}, "another tickwatch is using the data folder"),
            ({"data_dir": tmp_path / "other", "port": port}, "--port"),
        ]:
            second = await asyncio.to_thread(command, "serve", **settings)
            assert second.returncode == 2
            assert cause in second.stderr
        await first.get("/readyz")
        assert await first.terminate() == 0
    assert json.loads(first.log.read_text().splitlines()[-1])["message"] == "Stopping"


async def test_with_no_network_it_stays_up_points_to_the_demo_and_stops_redis_on_a_hangup(tmp_path):
    nowhere = f"127.0.0.1:{free_port()}"
    urls = {"binance_ws_url": f"ws://{nowhere}", "binance_rest_url": f"http://{nowhere}"}
    with Tickwatch(tmp_path, "serve", symbols="top:20", **urls) as service:
        while "tickwatch demo" not in json.dumps(await service.get("/v1/status")):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        assert (await service.get("/v1/series"))["items"] == []
        redis = Path("/proc", (tmp_path / "redis" / "server.pid").read_text().strip())
        service.child.send_signal(signal.SIGHUP)
        assert await asyncio.to_thread(service.child.wait, 60) == 0
    assert not await asyncio.to_thread(redis.exists)


def test_it_will_not_listen_to_all_without_keys(tmp_path):
    done = command("serve", "--host", "0.0.0.0", data_dir=tmp_path)
    assert done.returncode == 2
    assert "TICKWATCH_API_KEYS" in done.stderr


@pytest.mark.parametrize(("number", "advice"), [("99", "Upgrade"), ("0", "No release wrote it")])
async def test_a_store_of_an_unknown_format_is_refused_untouched(tmp_path, number, advice):
    with RedisServer(tmp_path) as redis:
        await redis.ask("HSET", META, "format", number)
        with pytest.raises(StoreError, match=f"format {number}.*{advice}"):
            await running(tmp_path, redis_url=redis.url).__aenter__()
        assert await redis.ask("DBSIZE") == 1
        assert await redis.ask("HGETALL", META) == {"format": number}


async def test_a_wrong_password_is_named_but_not_shown(tmp_path):
    with RedisServer(tmp_path, password="right") as redis:
        await redis.ask("PING")
        url = redis.url.replace("right", "mistaken")
        done = await asyncio.to_thread(command, "serve", redis_url=url, port=0, data_dir=tmp_path)
    assert done.returncode == 2
    assert "refuses this login" in done.stderr
    assert "mistaken" not in done.stderr
