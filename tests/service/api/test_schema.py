import asyncio
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.processes import environment
from tests.service.running import PRICE, eventful_market, running, simulator_of

_CONFORMANCE = ("status_code", "content_type", "response_schema")
_CHECKS = ",".join(["not_a_server_error", *(f"{part}_conformance" for part in _CONFORMANCE)])


async def test_schemathesis_finds_no_failure(tmp_path, spiky):
    async with (
        simulator_of(eventful_market()) as simulator,
        running(tmp_path, simulator) as service,
    ):
        await service.warm()
        await service.push("load", spiky)
        ids = [PRICE, "binance:DEMOAUSDT:volume", "custom:load:value", "custom:new:value"]
        (tmp_path / "schemathesis.toml").write_text(
            f"[dictionaries.ids]\nvalues = {ids}\n"
            '[parameters]\n"path.id" = { dictionary = "ids", probability = 0.7 }\n'
        )
        words = [Path(sys.executable).with_name("schemathesis"), "run"]
        words += [f"{service.service.url}/openapi.json", "--checks", _CHECKS]
        words += [
            "--seed",
            "0",
            "--max-examples",
            os.environ.get("API_EXAMPLES", "8"),
            "--phases",
            "examples,coverage,fuzzing",
        ]
        options = {"cwd": tmp_path, "env": environment(), "capture_output": True, "text": True}
        done = await asyncio.to_thread(subprocess.run, words, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(re.search(r"Tested: (\d+)", done.stdout)[1]) >= 21
