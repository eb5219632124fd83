"""The checks on every request: rate limit, query size, host, origin and API key."""

import base64
import hashlib
import hmac
from collections.abc import Iterator
from contextlib import suppress
from time import monotonic
from urllib.parse import urlsplit

from starlette.types import ASGIApp, Receive, Scope, Send

from tickwatch.service.api.problems import RefusalError
from tickwatch.service.settings import Settings, is_loopback

# A browser cannot set a websocket's headers, and a key in the URL would end up in logs.
KEY_PROTOCOL = "key."
_GUARDED = ("/v1/", "/metrics")
_LIVENESS, _READINESS = "/healthz", "/readyz"
_READING = ("GET", "HEAD", "OPTIONS")
_LONGEST_QUERY = 32_768
_MOST_CLIENTS = 10_000


class Access:
    """ASGI middleware that answers a request with a problem document if it fails a check."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._write_keys = [_digest(key.get_secret_value().encode()) for key in settings.api_keys]
        self._read_keys = [
            _digest(key.get_secret_value().encode()) for key in settings.read_only_api_keys
        ]
        self._hosts = {host.lower() for host in settings.allowed_hosts}
        self._checks_host = "*" not in self._hosts and (
            bool(self._hosts) or (is_loopback(settings.host) and not settings.has_keys)
        )
        self._rate = _RateLimit(settings.requests_per_second)
        self._limits_loopback = "requests_per_second" in settings.model_fields_set

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            if scope["type"] != "lifespan" and scope["path"] != _LIVENESS:
                self._check(scope, dict(scope["headers"]))
        except RefusalError as refusal:
            await refusal.send(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _check(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        client = scope["client"][0] if scope.get("client") else ""
        # What a proxy on this machine forwards is not a local request, whatever address it names.
        if self._limits_loopback or not is_loopback(client) or b"x-forwarded-for" in headers:
            self._rate.spend(client)
        if scope["path"] == _READINESS:
            return  # Probes call it by any host name, and without a key.
        if len(scope["query_string"]) > _LONGEST_QUERY:
            raise RefusalError(414, f"The query is longer than {_LONGEST_QUERY:,} bytes.")
        host = headers.get(b"host", b"").decode("latin-1").lower()
        if self._checks_host:
            self._check_host(host)
        if not self._settings.has_keys:
            self._check_origin(headers.get(b"origin", b"").decode("latin-1"), host)
        elif scope["path"].removeprefix(scope.get("root_path", "")).startswith(_GUARDED):
            self._check_key(scope, headers)

    def _check_host(self, host: str) -> None:
        """Stops DNS rebinding: a page whose name was pointed at this machine sends that name."""
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if not (name in self._hosts or is_loopback(name)):
            raise RefusalError(403, f"The host {name[:100]!r} is not in TICKWATCH_ALLOWED_HOSTS.")

    def _check_origin(self, origin: str, host: str) -> None:
        allowed = self._settings.cors_origins
        if not origin or origin in allowed or "*" in allowed:
            return
        with suppress(ValueError):
            if urlsplit(origin).netloc.lower() == host:
                return
        raise RefusalError(403, f"The origin {origin[:100]!r} is not in TICKWATCH_CORS_ORIGINS.")

    def _check_key(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        offered = _digest(next(_offered_keys(scope, headers), b""))
        may_write, may_read = (
            sum(hmac.compare_digest(offered, key) for key in keys)
            for keys in (self._write_keys, self._read_keys)
        )
        if not (may_write or may_read):
            detail = "Send a valid API key, as `Authorization: Bearer KEY`."
            raise RefusalError(401, detail, headers={"WWW-Authenticate": "Bearer"})
        if not may_write and scope.get("method", "GET") not in _READING:
            raise RefusalError(403, "This API key is read-only.")


def _digest(key: bytes) -> bytes:
    """Digests have one length, so the time to compare them does not reveal a key's length."""
    return hashlib.sha256(key).digest()


def _offered_keys(scope: Scope, headers: dict[bytes, bytes]) -> Iterator[bytes]:
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() == b"bearer":
        yield token.strip()
    if key := headers.get(b"x-api-key"):
        yield key
    for protocol in scope.get("subprotocols", ()):
        if protocol.startswith(KEY_PROTOCOL):
            with suppress(ValueError):
                yield base64.urlsafe_b64decode(protocol.removeprefix(KEY_PROTOCOL) + "==")


class _RateLimit:
    """A token bucket for each address, which holds two seconds' worth."""

    def __init__(self, per_second: int) -> None:
        self._rate = per_second
        self._buckets: dict[str, tuple[float, float]] = {}

    def spend(self, client: str) -> None:
        if not self._rate:
            return
        now, full = monotonic(), 2.0 * self._rate
        tokens, then = self._buckets.pop(client, (full, now))
        tokens = min(full, tokens + (now - then) * self._rate)
        if len(self._buckets) >= _MOST_CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        self._buckets[client] = (tokens - (tokens >= 1), now)
        if tokens < 1:
            detail = f"More than {self._rate} requests a second (TICKWATCH_REQUESTS_PER_SECOND)."
            raise RefusalError(429, detail, headers={"Retry-After": "1"})
