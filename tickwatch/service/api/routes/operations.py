"""Health, metrics, feeds and models."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest

from tickwatch import __version__
from tickwatch.service.api.context import context_of
from tickwatch.service.api.freshness import assess
from tickwatch.service.api.gauges import read_gauges
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.schema.bodies import Feed, Health, Listing, ModelCard, Status
from tickwatch.service.schema.events import SEVERITIES
from tickwatch.service.schema.series import is_market
from tickwatch.service.schema.sources import source_of
from tickwatch.service.schema.times import iso
from tickwatch.service.store.presence import count_scorers, read_feeds
from tickwatch.service.store.status import STALL_SECONDS, read_stall

router = APIRouter(tags=["operations"])


@router.get("/healthz", responses=gives(Health))
async def healthz() -> Response:
    """The process is alive."""
    return reply(Health("ok"))


@router.get("/readyz", responses=gives(Health))
async def readyz(request: Request) -> Response:
    """Redis answers, scoring goes on, and the market has fresh series. Otherwise 503, with why."""
    context = context_of(request)
    for shard in context.store.shards.all:
        if stall := await read_stall(context.store, shard, STALL_SECONDS):
            raise RefusalError(503, stall)
    if not await count_scorers(context.store):
        raise RefusalError(503, "No scorer is running.")
    feeds = await context.feeds(anew=True)
    if context.settings.follows_market:
        venues = [feed for feed in feeds.values() if source_of(feed.name).has_candles]
        if not venues:
            raise RefusalError(503, "No ingester has reported on the market.")
        if all(feed.state in ("down", "warming") or feed.clock is None for feed in venues):
            feed = venues[0]
            detail = f"The {feed.name} feed is {feed.state}. {feed.detail}".strip()
            raise RefusalError(503, detail, progress=feed.progress)
        market = (entry for entry in await context.entries() if is_market(entry.id))
        if not any(assess(entry.id, entry.clock, feeds)[0] == "ready" for entry in market):
            raise RefusalError(503, "No market series is ready. /v1/series says why.")
    return reply(Health("ready"))


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """For Prometheus."""
    context = context_of(request)
    gauges = await read_gauges(context)
    text = generate_latest(context.metrics.registry) + generate_latest(gauges)
    return Response(text, media_type="text/plain; version=0.0.4")


@router.get("/v1/status", responses=gives(Status))
async def status(request: Request) -> Response:
    """Each feed's health, and whether the data is simulated."""
    context = context_of(request)
    settings = context.settings
    feeds = [
        Feed(
            name=name,
            state=feed.state,
            detail=feed.detail,
            time=None if feed.clock is None else iso(feed.clock),
            progress=feed.progress,
            reconnects=feed.reconnects,
        )
        for name, feed in sorted((await read_feeds(context.store)).items())
    ]
    below = (settings.info_below, settings.warning_below, settings.critical_below)
    return reply(
        Status(
            version=__version__,
            simulated=context.simulated,
            feeds=feeds,
            severities=dict(zip(SEVERITIES, below, strict=True)),
        )
    )


@router.get("/v1/models", responses=gives(Listing[ModelCard]))
async def models(request: Request) -> Response:
    """The card of each model at hand, and the reason for each that was refused."""
    folder = context_of(request).models
    errors = {name.removesuffix(".onnx"): error for name, error in folder.refused.items()}
    cards = [
        ModelCard(
            name=model.name,
            pretrained=model.pretrained,
            card=model.network.card.as_dict(),
            error=None if model.pretrained else errors.pop(model.name, None),
        )
        for model in folder.models.all
    ]
    cards += [ModelCard(name=n, pretrained=False, card=None, error=e) for n, e in errors.items()]
    return reply(Listing(cards))
