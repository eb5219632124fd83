"""Series that users push."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from tickwatch.service.api import pushing
from tickwatch.service.api.catalogue import unknown
from tickwatch.service.api.context import context_of
from tickwatch.service.api.parameters import SeriesId, Time
from tickwatch.service.api.replies import gives, reply, schema_of
from tickwatch.service.api.requests import read_body
from tickwatch.service.schema.bodies import Receipt
from tickwatch.service.schema.times import parse_time

router = APIRouter(tags=["series"])

_BODY = {
    "required": True,
    "content": {"application/json": {"schema": schema_of(list[pushing.Point])}},
}
_REFUSALS = {status: answer for status, answer in gives(Receipt).items() if status != 200}
_TIMEZONE = (
    "Such as Europe/Berlin. The series' seasons follow it from now on, and this request's times "
    "without an offset are in it."
)


@router.post(
    "/v1/series/{id:path}/points", responses=gives(Receipt), openapi_extra={"requestBody": _BODY}
)
async def push_points(
    request: Request,
    id: SeriesId,
    timezone: Annotated[str | None, Query(description=_TIMEZONE)] = None,
) -> Response:
    """Add to `custom:NAME:value`. A repeat is ignored; a late or conflicting point gets a 409."""
    context = context_of(request)
    pushing.check_custom(id)
    body = await read_body(request, context.settings.max_body_bytes)
    return reply(await pushing.push(context.store, context.settings, id, body, timezone))


@router.delete("/v1/series/{id:path}/points", status_code=204, responses=_REFUSALS)
async def delete_points(
    request: Request,
    id: SeriesId,
    start: Annotated[Time, Query(alias="from", description="Inclusive.")],
) -> Response:
    """Take back a custom series' points from a time on. It is learned again from the rest."""
    pushing.check_custom(id)
    if not await pushing.take_back(context_of(request).store, id, parse_time(start)):
        raise unknown(id)
    return Response(status_code=204)


@router.delete("/v1/series/{id:path}", status_code=204, responses=_REFUSALS)
async def delete_series(request: Request, id: SeriesId) -> Response:
    """Drop a custom series' state and history. Its alerts stay."""
    pushing.check_custom(id)
    if not await pushing.take_back(context_of(request).store, id):
        raise unknown(id)
    return Response(status_code=204)
