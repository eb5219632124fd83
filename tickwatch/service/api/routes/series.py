"""Series: their status, their past and their track record."""

import math
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from tickwatch.detectors._kernel import Records
from tickwatch.service.api import catalogue
from tickwatch.service.api.context import context_of
from tickwatch.service.api.parameters import MAX_PAGE, Limit, Patterns, SeriesId, Time
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.engine.statistics import field_of
from tickwatch.service.schema.bodies import Calibration, Listing, Observation, Series
from tickwatch.service.schema.events import Band
from tickwatch.service.schema.series import matcher, split_series
from tickwatch.service.schema.times import iso, parse_time
from tickwatch.service.store.history import read_history

router = APIRouter(tags=["series"])


@router.get("/v1/series", responses=gives(Listing[Series]))
async def list_series(
    request: Request,
    series: Patterns = [],  # noqa: B006  (FastAPI copies it)
    after: str = "",
    limit: Limit = MAX_PAGE,
) -> Response:
    """All series, by id."""
    context, fits = context_of(request), matcher(series)
    found = [entry for entry in await context.entries() if entry.id > after and fits(entry.id)]
    feeds = await context.feeds()
    items = await context.off_loop(lambda: [e.describe(feeds) for e in found[:limit]])
    return reply(Listing(items, items[-1].id if len(found) > limit else None))


@router.get("/v1/series/{id:path}/calibration", responses=gives(Calibration))
async def calibration(request: Request, id: SeriesId) -> Response:
    """Promised beside achieved coverage and alert rates. An id with `*` pools many series."""
    context = context_of(request)
    if "*" in id:
        fits = matcher([id])
        entries = [entry for entry in await context.entries() if fits(entry.id)]
    else:
        entries = [await catalogue.read_entry(context.store, id)]
    record = catalogue.calibration(id, entries)
    record.horizons = await context.forecasts.track_record(entry.id for entry in entries)
    return reply(record)


@router.get("/v1/series/{id:path}/history", responses=gives(Listing[Observation]))
async def history(
    request: Request,
    id: SeriesId,
    start: Annotated[Time | None, Query(alias="from", description="Inclusive.")] = None,
    end: Annotated[Time | None, Query(alias="to", description="Exclusive.")] = None,
    after: Annotated[int | None, Query(ge=-(2**62), le=2**62)] = None,
    limit: Limit = 1000,
) -> Response:
    """Past values with the 90% band forecast for each, oldest first. Without `from`, the latest."""
    context, (owner, metric) = context_of(request), split_series(id)
    first, last = (None if text is None else parse_time(text) for text in (start, end))
    if first is not None and last is not None and first > last:
        raise RefusalError(422, "from: must not be after to")
    await catalogue.read_entry(context.store, id)
    rows = await read_history(context.store, owner)
    order = "time" if metric else "order"
    wanted = np.isfinite(rows[field_of(metric)]["value"])
    if first is not None:
        wanted &= rows["time"] >= first
    if last is not None:
        wanted &= rows["time"] < last
    if after is not None:
        wanted &= rows[order] > after
    rows = rows[wanted] if start or after is not None else rows[wanted][-limit:]
    items = await context.off_loop(lambda: _observations(rows[:limit], metric))
    return reply(Listing(items, str(rows[order][limit - 1]) if len(rows) > limit else None))


@router.get("/v1/series/{id:path}", responses=gives(Series))
async def get_series(request: Request, id: SeriesId) -> Response:
    """One series' status, and the reason for it."""
    context = context_of(request)
    return reply((await catalogue.read_entry(context.store, id)).describe(await context.feeds()))


def _observations(rows: Records, metric: str) -> list[dict[str, object]]:
    """`Observation`s, each with every detector's probability."""
    own = rows[field_of(metric)]
    bands = [Band(*b) if all(map(math.isfinite, b)) else None for b in _decimal(own["band"])]
    columns = {"time": map(iso, rows["time"].tolist()), "value": own["value"].tolist()}
    columns |= {"expected": bands} | {n: _decimal(own[n]) for n in (own.dtype.names or ())[2:]}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _decimal(column: np.ndarray) -> list:  # type: ignore[type-arg]
    """Through text, so that single precision shows no digits that it never had."""
    return list(column.astype(str).astype(float).tolist())
