import shutil
from pathlib import Path

import pytest
from redis.asyncio import Redis

from tickwatch.service.schema.errors import StoreError
from tickwatch.service.store import binaries
from tickwatch.service.store.binaries import Snapshot, bundled_binary, choose_binary
from tickwatch.service.store.embedded import EmbeddedServer

INSTALLED = shutil.which("redis-server")


@pytest.fixture
def path(tmp_path, monkeypatch):
    """An empty folder that is the whole PATH."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(folder))
    return folder


async def count_up(data):
    async with EmbeddedServer(data) as server, Redis.from_url(server.url, protocol=2) as redis:
        return await redis.incr("count")


@pytest.mark.skipif(not INSTALLED, reason="needs redis-server on PATH")
async def test_an_installed_server_is_preferred_unless_it_cannot_read_the_data(tmp_path, path):
    assert await count_up(tmp_path / "old") == 1
    (path / "redis-server").symlink_to(Path(INSTALLED))
    assert choose_binary(tmp_path / "new") == path / "redis-server"
    assert choose_binary(tmp_path / "old" / "redis") == bundled_binary()
    assert await count_up(tmp_path / "old") == 2


def test_a_server_that_does_not_start_or_run_scripts_is_passed_over(tmp_path, path):
    without_scripts = f'exec {bundled_binary()} "$@" --rename-command EVAL ""'
    for name, line in (("valkey-server", without_scripts), ("redis-server", "exit 1")):
        (path / name).write_text(f"#!/bin/sh\n{line}\n")
        (path / name).chmod(0o755)
    assert choose_binary(tmp_path) == bundled_binary()


def test_with_no_fit_server_the_error_says_what_to_do(tmp_path, path, monkeypatch):
    (tmp_path / "dump.rdb").write_bytes(b"REDIS0012")
    with pytest.raises(StoreError, match=r"Redis wrote \(RDB version 12\)"):
        choose_binary(tmp_path)
    monkeypatch.setattr(binaries, "bundled_binary", lambda: None)
    with pytest.raises(StoreError, match="TICKWATCH_REDIS_URL"):
        choose_binary(path)


def test_valkey_reads_what_older_redis_wrote():
    assert Snapshot("VALKEY", 80).can_read(Snapshot("REDIS", 10))
    assert not Snapshot("REDIS", 10).can_read(Snapshot("REDIS", 11))
