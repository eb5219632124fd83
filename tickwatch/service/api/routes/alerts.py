"""Alerts, by page and by websocket."""

import asyncio
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response, WebSocket, WebSocketDisconnect
from pydantic import Field

from tickwatch.service.api.context import Context, context_of
from tickwatch.service.api.hub import Mailbox
from tickwatch.service.api.parameters import MAX_PAGE, Period, Resuming, Subscription
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.api.subscriber import Subscriber
from tickwatch.service.schema.bodies import Alerts
from tickwatch.service.schema.events import Alert, Event
from tickwatch.service.schema.filters import EventFilter
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.cursor import OLDEST, Cursor
from tickwatch.service.store.events import newest_cursor, read_latest, read_page

router = APIRouter(tags=["alerts"])

PROTOCOL = "tickwatch"
_TRY_AGAIN_LATER = 1013
# Bounds one request's work, however little its filters let through.
_MOST_PAGES = 200
_CLOSING_SECONDS = 30


class AlertQuery(Resuming, Period):
    limit: int = Field(100, ge=1, le=MAX_PAGE)
    latest: bool = Field(False, description="Give the newest alerts, still oldest first.")


@router.get("/v1/alerts", responses=gives(Alerts))
async def list_alerts(request: Request, query: Annotated[AlertQuery, Query()]) -> Response:
    """Alerts, oldest first."""
    store, selected = context_of(request).store, query.select("alert")

    def wanted(event: Event) -> bool:
        return (
            selected(event) and isinstance(event, Alert) and query.overlaps(event.time, event.time)
        )

    if query.latest and query.after:
        raise RefusalError(422, "latest: cannot be used with after")
    alerts = Alerts([], None, query.after or OLDEST, gap=False)
    for _ in range(_MOST_PAGES):
        page = await (
            read_latest(store, wanted, query.limit, _MOST_PAGES)
            if query.latest
            else read_page(store, Cursor.parse(alerts.cursor))
        )
        events, end = page.stamped()
        alerts.items += [event for event in events if wanted(event) and isinstance(event, Alert)]
        alerts.gap |= page.gap
        if len(alerts.items) > query.limit:
            del alerts.items[query.limit :]
            alerts.next = alerts.cursor = str(alerts.items[-1].cursor)
            break
        alerts.cursor = str(end)
        alerts.next = None if page.is_last else alerts.cursor
        if page.is_last:
            break
    return reply(alerts)


@router.websocket("/v1/alerts/stream")
async def stream(socket: WebSocket, query: Annotated[Subscription, Query()]) -> None:
    context = context_of(socket)
    if context.subscribers >= (most := context.settings.max_subscribers):
        detail = f"There are {most:,} subscribers already (TICKWATCH_MAX_SUBSCRIBERS)."
        raise RefusalError(429, detail, headers={"Retry-After": "5"})
    wanted = query.select(*query.type, backfilled=query.after == OLDEST)
    context.subscribers += 1
    try:
        after = Cursor.parse(query.after) if query.after else await newest_cursor(context.store)
        await socket.accept(PROTOCOL if PROTOCOL in socket.scope["subprotocols"] else None)
        with context.metrics.subscribers.track_inprogress():
            reason = await _send_events(context, socket, wanted, after)
        if reason:
            with suppress(TimeoutError, WebSocketDisconnect, RuntimeError):
                async with asyncio.timeout(_CLOSING_SECONDS):
                    await socket.close(_TRY_AGAIN_LATER, f"{reason}; resume from your last cursor")
    finally:
        context.subscribers -= 1


async def _send_events(
    context: Context, socket: WebSocket, wanted: EventFilter, after: Cursor
) -> str | None:
    """Send until either side ends the stream. Returns the reason if the service ends it."""
    mailbox = Mailbox(wanted, context.settings.max_subscriber_lag)
    subscriber = Subscriber(context.store, context.hub, mailbox, after, socket.send_text)
    sending = asyncio.create_task(subscriber.run(context.settings.heartbeat_seconds))
    overflow = asyncio.create_task(mailbox.overflowed.wait())
    tasks = [sending, overflow, asyncio.create_task(_until_closed(socket))]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
    if sending in done:
        try:
            sending.result()
        except (WebSocketDisconnect, RuntimeError):
            return None
        except UNAVAILABLE:
            return "Redis is unavailable"
    if overflow in done:
        context.metrics.slow_subscribers.inc()
        return "You are reading too slowly"
    return None


async def _until_closed(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass
