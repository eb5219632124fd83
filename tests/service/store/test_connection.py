import shutil
import subprocess

import pytest

from tests.processes import RedisServer, free_port
from tests.service.running import running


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
