"""Each limit, far overstepped, against a service whose memory and processor time are capped."""

import asyncio
import gzip
import resource

import httpx
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.processes import Tickwatch
from tests.service.running import START
from tickwatch.service.schema.times import iso

_MEMORY, _SECONDS = 2**30, 100
POINTS = "/v1/series/custom:a:value/points"
FORECAST = "/v1/series/custom:a:value/forecast"


def cap(process):
    for kind, most in ((resource.RLIMIT_DATA, _MEMORY), (resource.RLIMIT_CPU, _SECONDS)):
        resource.prlimit(process.child.pid, kind, (most, most))


def points(count):
    return [{"time": iso(START + 1000 * k), "value": k} for k in range(count)]


async def megabytes(count):
    for _ in range(count):
        yield b" " * 2**20


async def test_the_services_limits(tmp_path):
    limits = {"max_custom_series": 1, "max_subscribers": 2, "requests_per_second": 20}
    with Tickwatch(tmp_path, "serve", **limits) as service:
        await service.get("/readyz")
        cap(service)
        async with httpx.AsyncClient(base_url=service.url, trust_env=False, timeout=100) as http:
            assert (await http.post(POINTS, json=points(1))).is_success
            for request, status, cause in [
                (http.post(POINTS, content=megabytes(1200)), 413, "MAX_BODY_BYTES"),
                (http.post(POINTS, content=b"[" * 1_000_000), 422, "Expected `object`"),
                (http.post(POINTS, json=points(10_001)), 413, "MAX_POINTS"),
                (http.post(POINTS.replace(":a:", ":b:"), json=points(1)), 409, "MAX_CUSTOM_SERIES"),
                (http.get(f"{FORECAST}?horizon=1000000000"), 422, "horizon"),
                (
                    http.get(
                        FORECAST, params={"quantiles": ",".join(f"0.{k}1" for k in range(500))}
                    ),
                    422,
                    "quantiles",
                ),
                (http.get("/v1/alerts?limit=1000000000"), 422, "limit"),
                (http.get("/v1/alerts?series=" + "*a" * 20_000), 414, "query"),
            ]:
                response = await request
                assert response.status_code == status
                assert cause in response.json()["detail"]

            url = service.url.replace("http", "ws") + "/v1/alerts/stream"
            async with connect(url, proxy=None) as first, connect(url, proxy=None):
                with pytest.raises(InvalidStatus, match="429"):
                    await connect(url, proxy=None)
                await first.send("x" * 5000)
                with pytest.raises(ConnectionClosed, match="1009"):
                    _ = [message async for message in first]

            burst = await asyncio.gather(*(http.get("/v1/status") for _ in range(300)))
            assert {response.status_code for response in burst} == {200, 429}
        assert await service.terminate() == 0


def test_a_file_that_unpacks_to_more_than_memory(tmp_path):
    bomb = tmp_path / "bomb.csv.gz"
    bomb.write_bytes(gzip.compress(b"1" * 2**24) * 200)
    with Tickwatch(tmp_path, "replay", bomb, "--max-unpacked-mb", 100) as replay:
        cap(replay)
        assert replay.child.wait() == 2
    assert "--max-unpacked-mb" in replay.log.read_text()
