"""Delivery to one target: in order, at least once, from a place kept in Redis."""

import asyncio
import logging
import secrets
from typing import NoReturn

import msgspec

from tickwatch.service.metrics import Metrics
from tickwatch.service.notify.channels import Channel, DeliveryError
from tickwatch.service.notify.notice import Notice
from tickwatch.service.pacing import Backoff
from tickwatch.service.schema.target import Target
from tickwatch.service.schema.times import iso
from tickwatch.service.store import notices
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.events import read_page
from tickwatch.service.store.keys import notify_lease
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.store import Store

logger = logging.getLogger(__name__)

_POLL = 0.2
_FIRST_RETRY, _LONGEST_RETRY = 0.5, 300.0


class Courier:
    """Of several processes, the one that holds the target's lease delivers."""

    def __init__(
        self, store: Store, target: Target, channel: Channel, metrics: Metrics, lease: float
    ) -> None:
        self._store, self._target, self._channel = store, target, channel
        self._metrics, self._term, self._wanted = metrics, lease, target.event_filter()
        self._outage = Outage(f"The notify target {target.label}")

    async def run(self) -> NoReturn:
        lease, token = notify_lease(self._target.id), secrets.token_hex(6)
        while True:
            try:
                if await self._store.hold(lease, token, self._term):
                    self._outage.end()
                    await self._deliver_while_holding(lease, token)
                await asyncio.sleep(self._term / 4)
            except UNAVAILABLE as error:
                await self._outage.endure(error)

    async def _deliver_while_holding(self, lease: str, token: str) -> None:
        delivering = asyncio.create_task(self._deliver())
        try:
            while await self._store.hold(lease, token, self._term):
                await asyncio.wait([delivering], timeout=self._term / 4)
                if delivering.done():
                    delivering.result()
        finally:
            delivering.cancel()

    async def _deliver(self) -> NoReturn:
        store, name = self._store, self._target.id
        cursor, told = await notices.read_place(store, name)
        while True:
            for told, stored in await notices.read_notices(store, told):  # noqa: B020
                if self._target.feeds:
                    await self._send(msgspec.json.decode(stored, type=Notice))
                await notices.save_place(store, name, cursor, told)
            page = await read_page(store, cursor)
            if page.gap:
                await self._send(await self._gap(str(page.start)))
            events, end = page.stamped()
            for event in filter(self._wanted, events):
                await self._send(Notice.of(event))
                await notices.save_place(store, name, str(event.cursor), told)
            if end != cursor:
                await notices.save_place(store, name, cursor := end, told)
            await asyncio.sleep(_POLL if page.is_last else 0)

    async def _gap(self, key: str) -> Notice:
        text = "This target fell further behind than the store keeps. /v1/incidents has the rest."
        now = iso(await self._store.time())
        return Notice.about_service("gap", key, now, "warning", "Some notices were lost", text)

    async def _send(self, notice: Notice) -> None:
        label, backoff = self._target.label, Backoff(_FIRST_RETRY, _LONGEST_RETRY)
        while True:
            try:
                await self._channel.send(notice)
            except DeliveryError as error:
                self._metrics.notifications.labels(label, "failed").inc()
                pause = backoff.next()
                logger.warning("Cannot notify %s: %s. Next try in %g s.", label, error, pause)
                await asyncio.sleep(pause)
            else:
                self._metrics.notifications.labels(label, "sent").inc()
                return
