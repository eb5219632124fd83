"""One client for a single server, Sentinel or Cluster."""

import asyncio
from typing import Any, TypeAlias
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException, RedisError, ResponseError

from tickwatch.service.schema.errors import StoreError

# redis-py types each reply as a union of its blocking and its awaitable form, which says nothing.
Client: TypeAlias = Any

# Redis is away, stalled, loading or full. Each may pass, so callers wait and try again.
UNAVAILABLE = (RedisError, RedisClusterException, OSError, asyncio.TimeoutError)

TIMEOUT = 5.0
# A blocking read must end before the connection's timeout.
LONGEST_WAIT = TIMEOUT - 0.5
_OLDEST_SERVER = (7, 0)
_SENTINEL_PORT = 26379
_OPTIONS: dict[str, Any] = {
    "socket_timeout": TIMEOUT,
    "socket_connect_timeout": TIMEOUT,
    "protocol": 2,
    "max_connections": 10_000,
}


class _KeepsCancellation:
    """redis-py sends with `asyncio.wait_for`, which on Python 3.11 can swallow a cancellation."""

    async def execute_command(self, *arguments: Any, **options: Any) -> Any:
        task = asyncio.current_task()
        assert task is not None
        before = task.cancelling()
        try:
            return await super().execute_command(*arguments, **options)  # type: ignore[misc]
        finally:
            if task.cancelling() > before:
                raise asyncio.CancelledError


class _Server(_KeepsCancellation, Redis):  # type: ignore[misc]
    pass


class _Cluster(_KeepsCancellation, RedisCluster):  # type: ignore[misc]
    pass


def describe(url: str) -> str:
    """The URL without its password."""
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}" if rest else "REDIS_URL"


async def connect(url: str) -> Client:
    """Raises `StoreError` if the URL or the server will never do, and `UNAVAILABLE` if it may."""
    # One repeat replaces a pooled connection that a restart has broken.
    options = {**_OPTIONS, "retry": Retry(NoBackoff(), 1)}
    try:
        sentinel = urlsplit(url).scheme.endswith("+sentinel")
        client = _via_sentinel(url, options) if sentinel else _Server.from_url(url, **options)
    except (ValueError, TypeError):
        raise StoreError(
            "REDIS_URL is not a valid redis://, rediss://, unix:// or redis+sentinel:// URL"
        ) from None
    try:
        version, is_cluster = await _introduce(client)
        _check_version(version)
    except BaseException:
        await client.aclose()
        raise
    if not is_cluster:
        return client
    await client.aclose()
    return await _Cluster.from_url(url, **options, require_full_coverage=False)


async def _introduce(client: Client) -> tuple[str, bool]:
    """The server's version, and whether it is a cluster's node. No ACL can deny `HELLO`."""
    try:
        reply = await client.execute_command("HELLO", 2)
    except ResponseError as error:
        if "unknown command" not in str(error).lower():
            raise
        info = await client.info()
        return str(info["redis_version"]), bool(info.get("cluster_enabled"))
    about = dict(zip(reply[::2], reply[1::2], strict=True))
    return about[b"version"].decode(), about.get(b"mode") == b"cluster"


def _check_version(version: str) -> None:
    if tuple(int(part) for part in version.split(".")[:2]) < _OLDEST_SERVER:
        raise StoreError(f"the server is Redis {version}; tickwatch needs Redis 7.0 or Valkey")


def _via_sentinel(url: str, options: dict[str, Any]) -> Client:
    """`redis+sentinel://[user:password@]host:port,host:port/primary[/db][?sentinel_password=]`"""
    parts = urlsplit(url)
    login, _, hosts = parts.netloc.rpartition("@")
    primary, _, database = parts.path.strip("/").partition("/")
    if not primary:
        raise ValueError("no primary")
    settings: dict[str, Any] = dict(parse_url(f"redis://{login}@-/{database}?{parts.query}"))
    del settings["host"]
    of_sentinels = {
        name: settings.pop(f"sentinel_{name}", None) for name in ("username", "password")
    }
    if parts.scheme.startswith("rediss"):
        settings["ssl"] = True
        of_sentinels |= {name: value for name, value in settings.items() if name.startswith("ssl")}
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    sentinel: Any = Sentinel(
        [(address.hostname or "", address.port or _SENTINEL_PORT) for address in addresses],
        sentinel_kwargs={**options, "socket_timeout": 1.0, **of_sentinels},
    )
    return sentinel.master_for(unquote(primary), redis_class=_Server, **options, **settings)
