"""The watchlist: the symbols that the settings select, with those added and removed since."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from tickwatch.service.api.context import Context, context_of
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.schema.control import MAX_WATCHLIST_CHANGES, Watched, Watchlist
from tickwatch.service.schema.names import find_series, guess_symbol, nearest_series
from tickwatch.service.schema.series import PRICE, series_id, subject_of
from tickwatch.service.store import watchlist

router = APIRouter(tags=["watchlist"])

Symbol = Annotated[str, Path(examples=["binance:SOLUSDT"], description="`source:symbol`.")]
_FULL = f"{MAX_WATCHLIST_CHANGES:,} symbols have been added or removed, which is the limit."


@router.get("/v1/watchlist", responses=gives(Watchlist))
async def get_watchlist(request: Request) -> Response:
    """The symbols followed, by id."""
    return reply(await _read(context_of(request)))


@router.put("/v1/watchlist/{symbol:path}", responses=gives(Watched))
async def watch(request: Request, symbol: Symbol) -> Response:
    """Follow a symbol, after a warm-up. One that the venue does not list stays `pending`."""
    context = context_of(request)
    followed = await watchlist.read_followed(context.store)
    owner = symbol if symbol in followed else guess_symbol(symbol)
    if not await watchlist.choose(context.store, owner, "added"):
        raise RefusalError(409, _FULL)
    (item,) = await _describe(context, {owner: "added"})
    return reply(item)


@router.delete("/v1/watchlist/{symbol:path}", status_code=204, responses=gives(None, 204))
async def unwatch(request: Request, symbol: Symbol) -> Response:
    """Stop following a symbol, whatever the settings say. What was stored of it stays."""
    context = context_of(request)
    items = {series_id(item.id, PRICE): item for item in (await _read(context)).items}
    series = series_id(symbol, PRICE)
    if series not in items and not (series := find_series(symbol, items) or ""):
        hint = await context.off_loop(lambda: nearest_series(symbol, items))
        raise RefusalError(404, f"{symbol[:100]!r} is not on the watchlist.{hint}")
    # A symbol that no feed ever took up, such as a slip, need not be remembered.
    owner, followed = subject_of(series), await watchlist.read_followed(context.store)
    is_real = owner in followed or series in await context.series_ids()
    if not await watchlist.choose(context.store, owner, "removed" if is_real else None):
        raise RefusalError(409, _FULL)
    return Response(status_code=204)


async def _read(context: Context) -> Watchlist:
    origins = dict.fromkeys(await watchlist.read_followed(context.store), "settings")
    origins |= await watchlist.read_choices(context.store)
    removed = sorted(owner for owner, origin in origins.items() if origin == "removed")
    kept = {owner: origin for owner, origin in origins.items() if origin != "removed"}
    return Watchlist(items=await _describe(context, kept), removed=removed)


async def _describe(context: Context, origins: dict[str, str]) -> list[Watched]:
    entries, feeds = {entry.id: entry for entry in await context.entries()}, await context.feeds()
    items = []
    for owner, origin in sorted(origins.items()):
        source, _, symbol = owner.partition(":")
        entry = entries.get(series_id(owner, PRICE))
        status = entry.describe(feeds).status if entry and entry.clock.seen else "pending"
        items.append(Watched(id=owner, source=source, symbol=symbol, origin=origin, status=status))
    return items
