"""Notifications that could not be delivered."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from tickwatch.service.api.context import context_of
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.schema.bodies import Listing
from tickwatch.service.schema.refusal import Refusal
from tickwatch.service.store.notices import read_refusals

router = APIRouter(tags=["notifications"])


@router.get("/v1/notifications/refused", responses=gives(Listing[Refusal]))
async def list_refused(
    request: Request,
    after: Annotated[str | None, Query(pattern=r"^[1-9][0-9]{0,17}-[0-9]{1,18}$")] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """Messages that were given up, newest first, each with its recipient and the cause."""
    found = await read_refusals(context_of(request).store, after, limit + 1)
    more = found[limit - 1][0] if len(found) > limit else None
    return reply(Listing([refusal for _, refusal in found[:limit]], more))
