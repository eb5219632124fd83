"""Delivery to each recipient: in order, at least once, from its own place in Redis.

An event goes through `Router` (route, mute, dedupe), `Budget` and then `send_with_retries`. While
there is nothing to send, the only Redis commands are blocking reads, which all recipients share.
"""

import asyncio
import logging
import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NoReturn

import msgspec

from tickwatch.service.metrics import Metrics
from tickwatch.service.notify.budget import Budget
from tickwatch.service.notify.channels import Recipient
from tickwatch.service.notify.notice import Notice
from tickwatch.service.notify.retry import send_with_retries
from tickwatch.service.notify.routing import Router
from tickwatch.service.schema.events import Event
from tickwatch.service.schema.refusal import Refusal
from tickwatch.service.schema.target import Target
from tickwatch.service.schema.times import iso
from tickwatch.service.store import notices
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.cursor import Cursor
from tickwatch.service.store.events import read_page
from tickwatch.service.store.keys import notify_lease
from tickwatch.service.store.notices import Place
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.silences import SilenceReader
from tickwatch.service.store.store import Store

logger = logging.getLogger(__name__)

_RELEASE_SECONDS = 1.0


class Dispatcher:
    """Delivers to one recipient whenever `pending` is set, or a digest is due.

    Of several processes, the one with the recipient's lease delivers. The lease is held only while
    there is work. The others wait for it and then look for themselves, in case its holder died.
    """

    def __init__(
        self,
        store: Store,
        target: Target,
        recipient: Recipient,
        metrics: Metrics,
        lease: float,
        public_url: str | None,
    ) -> None:
        self._store, self._target, self._recipient = store, target, recipient
        self._metrics, self._term, self._router = metrics, lease, Router(target, public_url)
        self._hold = partial(store.hold, notify_lease(recipient.id), secrets.token_hex(6))
        self._budget, self._saved_budget = Budget(target), b""
        self._silences, self._names = SilenceReader(store), {target.label, recipient.label}
        self.pending = asyncio.Event()
        for result in ("sent", "failed", "refused"):
            # From zero, or Prometheus would not see the first one as an increase.
            metrics.notifications.labels(recipient.label, result)

    async def run(self) -> NoReturn:
        outage = Outage(f"The notify target {self._recipient.label}")
        while True:
            seconds = await outage.outlast(self._seconds_to_digest)
            with suppress(TimeoutError):
                await asyncio.wait_for(self.pending.wait(), seconds)
            self.pending.clear()
            while not await outage.outlast(self._drain_under_lease):  # noqa: ASYNC110
                await asyncio.sleep(self._term / 4)

    async def _seconds_to_digest(self) -> float | None:
        if (due := self._budget.digest_due) is None:
            return None
        quiet_until = (await self._silences.read()).quiet_until(self._names)
        return max(max(due, quiet_until) - await self._store.time(), 0) / 1000

    async def _is_silenced(self, event: Event | Notice | None = None) -> bool:
        """Whether a silence now covers this event or, for anything else, the whole target."""
        silences, now = await self._silences.read(), await self._store.time()
        if event is None or isinstance(event, Notice):
            return now < silences.quiet_until(self._names)
        return silences.cover(event, now, self._names)

    async def _drain_under_lease(self) -> bool:
        """False if another process has the lease, or took it meanwhile."""
        if not await self._hold(self._term):
            return False
        draining = asyncio.create_task(self._drain())
        try:
            while True:
                await asyncio.wait([draining], timeout=self._term / 3)
                if draining.done():
                    draining.result()
                    return True
                if not await self._hold(self._term):
                    return False
        finally:
            draining.cancel()
            with suppress(*UNAVAILABLE):
                async with asyncio.timeout(_RELEASE_SECONDS):
                    await self._hold(0)

    async def _drain(self) -> None:
        """Deliver everything after the recipient's place."""
        store = self._store
        place = await notices.read_place(store, self._recipient.id)
        self._budget = Budget(self._target, await notices.read_budget(store, self._recipient.id))
        self._saved_budget = self._budget.save()
        await self._send_digest(place)
        while True:
            for position, stored in await notices.read_notices(store, place.notice):
                place = replace(place, notice=position)
                await self._deliver(msgspec.json.decode(stored, type=Notice), place)
                await self._save(place)
            page = await read_page(store, place.cursor)
            if page.gap:
                await self._deliver(await self._gap(page.start), replace(place, cursor=page.start))
            events, end = page.stamped()
            cursor = page.start
            for event, entry in zip(events, page.events, strict=True):
                cursor = cursor.past(entry.shard, entry.position)
                await self._deliver(event, replace(place, cursor=cursor))
            if end != place.cursor:
                await self._save(place := replace(place, cursor=end))
            if page.is_last:
                return

    async def _deliver(self, event: Event | Notice, after: Place) -> None:
        """Send the event's messages or hold them for a digest, and move the place to `after`."""
        messages = self._router.messages(event)
        if messages and await self._is_silenced(event):
            await self._save(after)
            return
        for notice in messages:
            if self._budget.admit(notice, await self._store.time()):
                await self._send(notice)
                self._router.record(notice)
        if messages:
            await self._save(after)
            await self._send_digest(after)

    async def _send_digest(self, place: Place) -> None:
        if self._budget.digest_due is None or await self._is_silenced():
            return
        if digest := self._budget.take_digest(await self._store.time()):
            await self._send(digest)
            await self._save(place)

    async def _send(self, notice: Notice) -> None:
        """Deliver one message, or keep it among those that were given up."""
        cause = await send_with_retries(self._store, self._recipient, notice, self._metrics)
        if cause is None:
            return
        label, now = self._recipient.label, iso(await self._store.time())
        refusal = Refusal(time=now, target=label, cause=cause, message=msgspec.to_builtins(notice))
        await notices.add_refusal(self._store, refusal)
        self._metrics.notifications.labels(label, "refused").inc()
        logger.error("Gave up a message to %s: %s. See /v1/notifications/refused.", label, cause)

    async def _save(self, place: Place) -> None:
        budget = self._budget.save()
        changed = budget if budget != self._saved_budget else None
        await notices.save_place(self._store, self._target.id, self._recipient.id, place, changed)
        self._saved_budget = budget

    async def _gap(self, resumes_at: Cursor) -> Notice:
        text = "This target fell further behind than the store keeps. /v1/incidents has the rest."
        now, title = iso(await self._store.time()), "Some notices were lost"
        return Notice.about_service("gap", str(resumes_at), now, "warning", title, text)


async def dispatch(
    store: Store,
    targets: Sequence[tuple[Target, Sequence[Recipient]]],
    metrics: Metrics,
    lease: float,
    public_url: str | None = None,
) -> None:
    """Deliver to every recipient of every target, until cancelled."""
    dispatchers = []
    for target, recipients in targets:
        ids = [recipient.id for recipient in recipients]
        await Outage("The notifier").outlast(partial(notices.open_places, store, target.id, ids))
        dispatchers += [
            Dispatcher(store, target, each, metrics, lease, public_url) for each in recipients
        ]
    async with asyncio.TaskGroup() as tasks:
        for dispatcher in dispatchers:
            tasks.create_task(dispatcher.run())
        for stream in notices.streams_to_deliver(store):
            tasks.create_task(_wake_on_entries(store, stream, dispatchers))


async def _wake_on_entries(store: Store, stream: str, dispatchers: list[Dispatcher]) -> NoReturn:
    outage = Outage("The notifier")
    while True:
        try:
            # The end first, so that an entry which the dispatchers miss ends the wait below.
            end = await notices.last_entry(store, stream)
            outage.end()
            for dispatcher in dispatchers:
                dispatcher.pending.set()
            await notices.wait_for_entry(store, stream, end)
        except UNAVAILABLE as error:
            await outage.endure(error)
