"""The market at a glance, and a price's candles."""

import hashlib
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from tickwatch.service.api import catalogue
from tickwatch.service.api.context import context_of
from tickwatch.service.api.market import resample
from tickwatch.service.api.parameters import MAX_PAGE, Limit, Patterns, SeriesId, Time
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.schema.bodies import Listing
from tickwatch.service.schema.market import Candle, Ticker
from tickwatch.service.schema.series import PRICE, matcher, split_series
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import parse_time

router = APIRouter(tags=["market"])


@router.get("/v1/market", responses=gives(Listing[Ticker]))
async def market(
    request: Request,
    series: Patterns = [],  # noqa: B006  (FastAPI copies it)
    after: str = "",
    limit: Limit = MAX_PAGE,
) -> Response:
    """Every price with its change over an hour and a day, by id. It honours `If-None-Match`."""
    context, fits = context_of(request), matcher(series)
    prices = [
        entry
        for entry in await context.entries()
        if split_series(entry.id)[1] == PRICE and entry.id > after and fits(entry.id)
    ]
    tickers = await context.market.tickers(prices[:limit])
    response = reply(Listing(tickers, prices[limit - 1].id if len(prices) > limit else None))
    tag = f'"{hashlib.blake2b(response.body, digest_size=12).hexdigest()}"'
    if tag in request.headers.get("if-none-match", ""):
        response = Response(status_code=304)
    response.headers.update({"ETag": tag, "Cache-Control": "private, no-cache"})
    return response


@router.get("/v1/series/{id:path}/candles", responses=gives(Listing[Candle]))
async def candles(
    request: Request,
    id: SeriesId,
    every: Annotated[int, Query(ge=1, le=1440, description="Bars in one candle.")] = 1,
    start: Annotated[Time | None, Query(alias="from", description="Inclusive.")] = None,
    end: Annotated[Time | None, Query(alias="to", description="Exclusive.")] = None,
    after: Annotated[Time | None, Query()] = None,
    limit: Limit = 1000,
) -> Response:
    """A price's candles, oldest first. Without `from`, the latest. The last may be unfinished."""
    context = context_of(request)
    if start and end and parse_time(start) > parse_time(end):
        raise RefusalError(422, "from: must not be after to")
    entry = await catalogue.read_entry(context.store, id)
    if split_series(entry.id)[1] != PRICE:
        raise RefusalError(422, "Only a price has candles. Any series has /history.")
    rows, length = await context.market.candles(entry), every * (entry.clock.interval or MINUTE)
    # Bounds apply to a candle's start, so that they never cut one short.
    starts = rows["time"] // length * length
    wanted = starts >= (parse_time(start) if start else starts)
    if end:
        wanted &= starts < parse_time(end)
    if after:
        wanted &= starts > parse_time(after)
    found = await context.off_loop(lambda: resample(rows[wanted], length))
    if not (start or after):
        return reply(Listing(found[-limit:]))
    return reply(Listing(found[:limit], found[limit - 1].time if len(found) > limit else None))
