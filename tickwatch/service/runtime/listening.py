"""Opening a port and serving an app on it. The two are apart so that a taken port fails early."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tickwatch.service.api.problems import RefusalError
from tickwatch.service.schema.errors import InputError

# Messages from subscribers are ignored, so they may be small.
_LARGEST_MESSAGE = 4096
_GRACE_SECONDS = 3


def open_port(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {host}:{port}: {cause}. If another tickwatch or program has that "
            "port, stop it or choose another with --port."
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class _Http(HttpToolsProtocol):
    def send_400_response(self, msg: str) -> None:
        refusal = RefusalError(400, "The request is not valid HTTP, or its URL is over 64 KB.")
        headers = [*refusal.response.raw_headers, (b"connection", b"close")]
        lines = [b"HTTP/1.1 400 Bad Request", *map(b": ".join, headers), b"", refusal.response.body]
        self.transport.write(b"\r\n".join(lines))
        self.transport.close()


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # The process as a whole handles them.


async def serve_app(app: ASGIApp, listener: socket.socket) -> None:
    """Serve until cancelled, and then give running requests a few seconds to finish."""
    server = _Server(
        uvicorn.Config(
            app,
            http=_Http,
            ws="websockets-sansio",
            ws_max_size=_LARGEST_MESSAGE,
            ws_per_message_deflate=False,
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,  # The app reads them, from trusted proxies only.
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
    )
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        server.should_exit = True
        await serving
