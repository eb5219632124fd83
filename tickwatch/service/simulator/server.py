"""One port that answers both plain GET requests and websockets."""

import logging
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Protocol, Self, cast
from urllib.parse import parse_qsl, unquote

import msgspec
from websockets.asyncio.server import ServerConnection, serve
from websockets.datastructures import Headers
from websockets.frames import Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import Event

from tickwatch.service.schema.errors import InputError

# websockets logs every plain HTTP request as a rejected connection.
_library_logger = logging.getLogger(f"{__name__}.websockets")
_library_logger.setLevel(logging.WARNING)


@dataclass(frozen=True, slots=True)
class Call:
    path: str
    query: Mapping[str, str]
    is_websocket: bool

    @classmethod
    def of(cls, request: Request) -> Self:
        path, _, query = request.path.partition("?")
        upgrades = [value.lower() for value in request.headers.get_all("Upgrade")]
        return cls(unquote(path), dict(parse_qsl(query)), "websocket" in upgrades)


@dataclass(slots=True)
class Answer:
    status: int
    body: bytes
    content_type: str = "application/json;charset=UTF-8"
    headers: dict[str, str] = field(default_factory=dict)

    @classmethod
    def json(cls, content: object, status: int = 200) -> Self:
        return cls(status, msgspec.json.encode(content))


class Socket(ServerConnection):
    """A connection that calls `on_message` for each frame, pings and pongs included."""

    on_message: Callable[[], None] | None = None

    def process_event(self, event: Event) -> None:
        super().process_event(event)
        if self.on_message and isinstance(event, Frame) and event.opcode is not Opcode.CLOSE:
            self.on_message()


class Site(Protocol):
    """One simulated source."""

    def owns(self, call: Call) -> bool: ...

    async def answer(self, call: Call, socket: Socket) -> Answer | None:
        """Answer a request, or return None to accept it as a websocket."""

    async def converse(self, call: Call, socket: Socket) -> None:
        """Serve an accepted websocket until it closes."""


@asynccontextmanager
async def listen(sites: Sequence[Site], host: str, port: int) -> AsyncIterator[int]:
    """Serve the sites, and yield the port."""
    sockets: set[Socket] = set()

    def site_of(call: Call) -> Site | None:
        return next((site for site in sites if site.owns(call)), None)

    async def process_request(connection: ServerConnection, request: Request) -> Response | None:
        call, socket = Call.of(request), cast(Socket, connection)
        site = site_of(call)
        if site is None:
            return _response(Answer(404, b"Not Found", "text/plain"))
        sockets.add(socket)
        socket.connection_lost_waiter.add_done_callback(lambda _: sockets.discard(socket))
        answer = await site.answer(call, socket)
        return _response(answer) if answer else None

    async def handler(connection: ServerConnection) -> None:
        assert connection.request is not None
        call = Call.of(connection.request)
        if site := site_of(call):
            await site.converse(call, cast(Socket, connection))

    try:
        server = await serve(
            handler,
            host,
            port,
            process_request=process_request,
            create_connection=Socket,
            compression=None,
            open_timeout=60,
            ping_interval=None,  # Each source pings in its own way.
            logger=_library_logger,
        )
    except (OSError, OverflowError) as error:
        raise InputError(f"The simulator cannot listen on {host}:{port}: {error}") from None
    try:
        yield next(iter(server.sockets)).getsockname()[1]
    finally:
        server.close()
        for socket in list(sockets):  # A client that has stopped reading must not hold us up.
            socket.transport.abort()
        await server.wait_closed()


def _response(answer: Answer) -> Response:
    headers = Headers(
        {
            "Connection": "close",
            "Content-Type": answer.content_type,
            "Content-Length": str(len(answer.body)),
            **answer.headers,
        }
    )
    return Response(answer.status, HTTPStatus(answer.status).phrase, headers, answer.body)
