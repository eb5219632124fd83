"""One websocket's messages: what it missed, from the store, and then the hub's."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import NoReturn

import msgspec

from tickwatch.service.api.hub import Delivery, Hub, Mailbox, as_text
from tickwatch.service.schema.events import Gap, Heartbeat
from tickwatch.service.store.cursor import Cursor
from tickwatch.service.store.events import read_page
from tickwatch.service.store.store import Store


class Subscriber:
    """Sends each wanted event after a cursor once and in order, with heartbeats between."""

    def __init__(
        self,
        store: Store,
        hub: Hub,
        mailbox: Mailbox,
        after: Cursor,
        send: Callable[[str], Awaitable[None]],
    ) -> None:
        self._store, self._hub, self._mailbox = store, hub, mailbox
        self._cursor, self._send = after, send

    async def run(self, heartbeat: float) -> NoReturn:
        # Most of the past first, so that a long one cannot fill the mailbox meanwhile.
        await self._catch_up(None)
        self._hub.mailboxes.add(self._mailbox)
        try:
            await self._catch_up(self._hub.cursor)
            await self._relay(heartbeat)
        finally:
            self._hub.mailboxes.discard(self._mailbox)

    async def _catch_up(self, until: Cursor | None) -> None:
        while True:
            page = await read_page(self._store, self._cursor, until)
            if page.gap:
                await self._send(as_text(Gap(cursor=str(page.start))))
            events, self._cursor = page.stamped()
            for event in filter(self._mailbox.wanted, events):
                await self._send(as_text(event))
            if page.is_last:
                return

    async def _relay(self, heartbeat: float) -> NoReturn:
        mailbox, loop = self._mailbox, asyncio.get_running_loop()
        due = 0.0
        while True:
            mailbox.has_mail.clear()
            while mailbox.waiting:
                if text := self._text_of(mailbox.waiting.popleft()):
                    await self._send(text)
            if due <= loop.time() + heartbeat / 100 and not mailbox.overflowed.is_set():
                due = loop.time() + heartbeat
                loop.call_later(heartbeat, mailbox.has_mail.set)
                self._cursor = self._cursor.joined(self._hub.cursor)
                await self._send(as_text(Heartbeat(cursor=str(self._cursor))))
            await mailbox.has_mail.wait()

    def _text_of(self, delivery: Delivery) -> str | None:
        """The text to send, or None if it was sent already.

        The hub can lag a subscriber that has just read the store, so a delivery may be a repeat,
        or carry a cursor that must be moved forward.
        """
        text, cursor, stored = delivery
        before = self._cursor
        if stored is not None and stored.position <= before.at(stored.shard):
            return None
        if cursor.has_reached(before):
            self._cursor = cursor
            return text
        self._cursor = before.joined(cursor)
        if stored is None:
            return as_text(Gap(cursor=str(self._cursor)))
        return as_text(msgspec.structs.replace(stored.event, cursor=str(self._cursor)))
