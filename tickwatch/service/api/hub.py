"""Following the store's news, once for all of this process's subscribers."""

import asyncio
from collections import deque
from typing import NamedTuple, NoReturn

import msgspec

from tickwatch.service.schema.events import Gap
from tickwatch.service.schema.filters import EventFilter
from tickwatch.service.store.connection import LONGEST_WAIT, UNAVAILABLE
from tickwatch.service.store.cursor import Cursor
from tickwatch.service.store.events import News, Stored, wait_for_news
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.store import Store


class Delivery(NamedTuple):
    """An encoded message and the cursor after it. A gap has nothing `stored`."""

    text: str
    cursor: Cursor
    stored: Stored | None


class Mailbox:
    def __init__(self, wanted: EventFilter, capacity: int) -> None:
        self.wanted, self._capacity = wanted, capacity
        self.waiting: deque[Delivery] = deque()
        self.has_mail = asyncio.Event()
        self.overflowed = asyncio.Event()

    def put(self, delivery: Delivery) -> None:
        if len(self.waiting) >= self._capacity:
            self.overflowed.set()
        elif not self.overflowed.is_set():
            self.waiting.append(delivery)
            self.has_mail.set()


class Hub:
    """Mailboxes get all that follows `cursor`. `commits` marks each shard's latest known commit."""

    def __init__(self, store: Store, cursor: Cursor) -> None:
        self._store, self.cursor = store, cursor
        self.mailboxes: set[Mailbox] = set()
        self.commits: dict[str, bytes] = {}
        self.outage = Outage("The API")

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for shard in self._store.shards.all:
                tasks.create_task(self._follow(shard))

    async def _follow(self, shard: Shard) -> NoReturn:
        while True:
            place, commit = self.cursor.at(shard.name), self.commits.get(shard.name, b"0-0")
            try:
                news = await wait_for_news(self._store, shard, place, commit, LONGEST_WAIT)
            except UNAVAILABLE as error:
                self.commits.pop(shard.name, None)
                await self.outage.endure(error)
            else:
                self.commits[shard.name] = news.commit
                self.outage.end()
                self._spread(shard, news)

    def _spread(self, shard: Shard, news: News) -> None:
        if news.trimmed > self.cursor.at(shard.name):
            self.cursor = self.cursor.past(shard.name, news.trimmed)
            gap = Delivery(as_text(Gap(cursor=str(self.cursor))), self.cursor, None)
            for mailbox in self.mailboxes:
                mailbox.put(gap)
        for stored in news.events:
            self.cursor = self.cursor.past(shard.name, stored.position)
            event = stored.event
            event.cursor = str(self.cursor)
            delivery = Delivery(as_text(event), self.cursor, stored)
            for mailbox in self.mailboxes:
                if mailbox.wanted(event):
                    mailbox.put(delivery)


def as_text(message: object) -> str:
    return msgspec.json.encode(message).decode()
