"""The bodies of requests, and their place in the OpenAPI document."""

import asyncio
from typing import Any, TypeVar

import msgspec
from starlette.requests import ClientDisconnect, Request

from tickwatch.service.api.context import context_of
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import schema_of
from tickwatch.service.schema.names import explain

Body = TypeVar("Body", bound=msgspec.Struct)
_BODY_SECONDS = 30


def takes(kind: Any, example: object) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    content = {"application/json": {"schema": schema_of(kind), "example": example}}
    return {"requestBody": {"required": True, "content": content}}


async def read_json(request: Request, kind: type[Body]) -> Body:
    body = await read_body(request, context_of(request).settings.max_body_bytes)
    try:
        return msgspec.json.decode(body, type=kind)
    except ValueError as error:
        raise RefusalError(422, explain(error, kind)) from None


async def read_body(request: Request, most: int) -> bytes:
    too_large = RefusalError(413, f"The body is over {most:,} bytes (TICKWATCH_MAX_BODY_BYTES).")
    if int(request.headers.get("content-length", 0)) > most:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > most:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise RefusalError(408, f"The body did not arrive within {_BODY_SECONDS} s.") from None
    return bytes(body)
