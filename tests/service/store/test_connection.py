import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.processes import RedisServer, free_port
from tests.service.notify.receiver import SECRET, receiving
from tests.service.running import START, eventful_market, running, simulator_of
from tickwatch.service.schema.ticks import HOUR, MINUTE


@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server, built with TLS")
async def test_redis_itself_with_tls_and_a_password(tmp_path, spiky):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "certificate.pem", free_port()
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    words = [
        *request.split(),
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-keyout",
        key,
        "-out",
        certificate,
    ]
    subprocess.run(words, check=True, capture_output=True)  # noqa: ASYNC221
    tls = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
    with RedisServer(
        tmp_path, *tls, "--tls-auth-clients", "no", password="word", binary="redis-server"
    ):
        url = f"rediss://:word@127.0.0.1:{port}?ssl_ca_certs={certificate}"
        async with running(tmp_path, redis_url=url, shards=2) as service:
            await service.push("load", spiky)
            assert len(await service.alerts(detector="lookout")) >= 10


async def test_the_documented_commands_are_enough_and_info_is_not_needed(tmp_path, spiky):
    page = (Path(__file__).parents[3] / "docs" / "deployment.md").read_text()
    with RedisServer(tmp_path) as redis, receiving() as receiver:
        await redis.ask(*re.search(r"ACL SETUSER[^`]*", page)[0].split())
        settings = {"notify": receiver.url, "webhook_secret": SECRET, "max_events": 10}
        url = redis.url.replace("//", "//tickwatch:PASSWORD@")
        async with (
            simulator_of(eventful_market(2)) as simulator,
            running(tmp_path, simulator, redis_url=url, **settings) as service,
        ):
            await service.warm()
            simulator.clock.advance(HOUR + 1000)
            await service.scored_through(START + HOUR - MINUTE)
            await service.push("load", spiky)
            await receiver.until(lambda: receiver.requests)
            incident = (await service.get("/v1/incidents"))["items"][0]
            await service.get(f"/v1/incidents/{incident['id']}")
            for route in ("forecast", "history"):
                await service.get(f"/v1/series/custom:load:value/{route}")
            assert (await service.http.delete("/v1/series/custom:load:value")).is_success
        denied = {entry["object"] for entry in await redis.ask("ACL LOG")}
    # redis-py introduces itself, and goes on if it may not.
    assert denied - {"client|setinfo"} == {"info"}
