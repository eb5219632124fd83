"""Every refusal, as an RFC 9457 problem document."""

import re
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import msgspec
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import Receive, Scope, Send
from starlette.websockets import WebSocket, WebSocketState

from tickwatch.service.schema.errors import InputError
from tickwatch.service.store.connection import UNAVAILABLE

MEDIA_TYPE = "application/problem+json"
_MOST_CAUSES = 5


class Problem(msgspec.Struct, kw_only=True, omit_defaults=True):
    """`progress`, from 0 to 1, is given for a series that is warming up."""

    type: str
    title: str
    status: int
    detail: str
    progress: float | None = None


class RefusalError(Exception):
    """Raise it in a route to answer with `status` and a problem document."""

    def __init__(
        self,
        status: int,
        detail: str,
        *,
        headers: Mapping[str, str] | None = None,
        progress: float | None = None,
    ) -> None:
        super().__init__(detail)
        title = HTTPStatus(status).phrase
        problem = Problem(
            type="about:blank", title=title, status=status, detail=detail, progress=progress
        )
        self.response = Response(msgspec.json.encode(problem), status, headers, MEDIA_TYPE)

    async def send(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "websocket":
            await WebSocket(scope, receive, send).send_denial_response(self.response)
        else:
            await self.response(scope, receive, send)


def explain_errors(app: FastAPI) -> None:
    known = (RefusalError, InputError, HTTPException, *UNAVAILABLE)
    for kind in (*known, RequestValidationError, WebSocketRequestValidationError, Exception):
        app.add_exception_handler(kind, _answer)  # type: ignore[arg-type]


async def _answer(connection: HTTPConnection, error: Exception) -> Response | None:
    response = _refusal(error).response
    if not isinstance(connection, WebSocket):
        return response
    # A client that leaves during the handshake raises an `OSError` too, and can be told nothing.
    if connection.application_state is WebSocketState.CONNECTING:
        await connection.send_denial_response(response)
    return None


def _refusal(error: Exception) -> RefusalError:
    if isinstance(error, RefusalError):
        return error
    if isinstance(error, InputError):
        return RefusalError(422, str(error))
    if isinstance(error, RequestValidationError | WebSocketRequestValidationError):
        return RefusalError(422, _causes(error.errors()))
    if isinstance(error, HTTPException):
        detail = f"{error.detail}. The routes are listed at /docs."
        return RefusalError(error.status_code, detail, headers=error.headers)
    if isinstance(error, UNAVAILABLE):
        detail = f"Redis is unavailable ({type(error).__name__}). Try again shortly."
        return RefusalError(503, detail, headers={"Retry-After": "1"})
    return RefusalError(500, "This is a bug in tickwatch. Its log has the details.")


def _causes(errors: Sequence[Any]) -> str:
    return "; ".join(
        f"{error['loc'][1]}: {re.sub('^Value error, ', '', error['msg'])}"
        for error in errors[:_MOST_CAUSES]
    )
