"""The manual's nginx snippet, on a real nginx."""

import asyncio
import re
import shutil
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
from playwright.async_api import expect

from tests.processes import Process, free_port
from tests.service.running import eventually, running

NGINX = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
MANUAL = Path(__file__).parents[2] / "docs" / "deployment.md"
_BUFFERS = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")

pytestmark = pytest.mark.skipif(not NGINX, reason="needs nginx")


def nginx(folder, port, upstream):
    (snippet,) = re.findall(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    location = snippet.replace("http://127.0.0.1:8000", upstream)
    buffers = "".join(f"{name}_temp_path {name};" for name in _BUFFERS)
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {}"
        f"http {{ access_log off; {buffers} server {{ listen 127.0.0.1:{port}; {location} }} }}"
    )
    return Process([NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"], folder / "nginx.log")


async def test_the_dashboard_the_stream_and_the_docs_work_under_a_path(tmp_path, page):
    port = free_port()
    base = f"http://127.0.0.1:{port}/tickwatch"
    async with (
        running(tmp_path, trusted_proxies="127.0.0.1") as service,
        httpx.AsyncClient(trust_env=False) as http,
    ):

        async def is_up():
            with suppress(httpx.TransportError):
                return (await http.get(f"{base}/healthz")).is_success

        with nginx(tmp_path, port, service.service.url):
            await eventually(is_up, 60)
            frames = asyncio.Queue()
            page.on("websocket", lambda s: s.on("framereceived", lambda f: frames.put_nowait(f)))
            await page.goto(base)
            assert "heartbeat" in await frames.get()

            await page.goto(f"{base}/docs")
            await page.get_by_text("/v1/status", exact=True).click()
            await page.get_by_role("button", name="Try it out").click()
            await page.get_by_role("button", name="Execute").click()
            await expect(page.locator(".request-url pre")).to_have_text(f"{base}/v1/status")
            await expect(page.locator(".live-responses-table")).to_contain_text("severities")
    assert page.complaints == []
