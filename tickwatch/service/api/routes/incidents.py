"""Incidents as they now stand."""

from typing import Annotated, Literal

import msgspec
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from tickwatch.service.api.context import context_of
from tickwatch.service.api.parameters import MAX_PAGE, Filters, Limit, Period
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.schema.bodies import IncidentWithAlerts, Listing
from tickwatch.service.schema.events import Incident
from tickwatch.service.schema.silences import Silences
from tickwatch.service.store import incidents
from tickwatch.service.store.silences import read_silences
from tickwatch.service.store.store import Store

router = APIRouter(tags=["incidents"])


class IncidentQuery(Filters, Period):
    status: Literal["open", "resolved"] | None = None
    scope: Literal["market", "single"] | None = None
    after: str | None = Field(None, pattern=r"^-?[0-9]{1,16}_[0-9a-f]{1,32}$")
    limit: int = Field(100, ge=1, le=MAX_PAGE)


@router.get("/v1/incidents", responses=gives(Listing[Incident]))
async def list_incidents(request: Request, query: Annotated[IncidentQuery, Query()]) -> Response:
    """Incidents, newest first, without those that were merged into another."""
    selected = query.select()

    def wanted(incident: Incident) -> bool:
        return (
            incident.status in ((query.status,) if query.status else ("open", "resolved"))
            and query.scope in (None, incident.scope)
            and selected(incident)
            and query.overlaps(incident.opened, incident.resolved)
        )

    opened, _, name = (query.after or "").partition("_")
    before = (int(opened), name) if query.after else None
    store, limit = context_of(request).store, query.limit
    found = await incidents.list_incidents(store, wanted, before, limit + 1)
    await _mark_silenced(store, [incident for _, incident in found])
    more = "{}_{}".format(*found[limit - 1][0]) if len(found) > limit else None
    return reply(Listing([incident for _, incident in found[:limit]], more))


@router.get("/v1/incidents/{id}", responses=gives(IncidentWithAlerts))
async def get_incident(request: Request, id: str, limit: Limit = 1000) -> Response:
    """An incident with its first `limit` alerts that are still stored."""
    found = await incidents.read_incident(context_of(request).store, id, limit)
    if found is None:
        raise RefusalError(404, f"There is no incident {id[:100]!r}, or it is no longer stored.")
    incident, alerts = found
    await _mark_silenced(context_of(request).store, [incident])
    return reply(IncidentWithAlerts(**msgspec.structs.asdict(incident), alerts=alerts))


async def _mark_silenced(store: Store, listed: list[Incident]) -> None:
    """An open incident is marked by the silences in force now, not those of its last change."""
    if still_open := [incident for incident in listed if incident.status == "open"]:
        silences, now = Silences(await read_silences(store)), await store.time()
        for incident in still_open:
            incident.silenced = silences.cover(incident, now)
