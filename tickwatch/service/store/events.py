"""Reading alerts and incident messages, in the order in which they were stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import msgspec

from tickwatch.service.schema.events import Event
from tickwatch.service.store.cursor import BEGINNING, Cursor, Position, position_of, stream_id
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.store import Store

PAGE = 500
_DECODER: msgspec.json.Decoder[Event] = msgspec.json.Decoder(Event)

Found: TypeAlias = list[tuple[bytes, dict[bytes, bytes]]]


@dataclass(frozen=True, slots=True)
class Stored:
    shard: str
    position: Position
    event: Event


@dataclass(frozen=True, slots=True)
class Page:
    """`gap` says that events between the reader's cursor and `start` are no longer kept."""

    start: Cursor
    gap: bool
    events: list[Stored]
    is_last: bool

    def stamped(self) -> tuple[list[Event], Cursor]:
        """The events, each with the cursor just after it, and the cursor after them all."""
        cursor = self.start
        for stored in self.events:
            cursor = cursor.past(stored.shard, stored.position)
            stored.event.cursor = str(cursor)
        return [stored.event for stored in self.events], cursor


@dataclass(frozen=True, slots=True)
class News:
    """`commit` marks the shard's latest commit, and `trimmed` its last dropped event."""

    events: list[Stored]
    commit: bytes
    trimmed: Position


async def newest_cursor(store: Store) -> Cursor:
    cursor = Cursor(store.id)
    for shard in store.shards.all:
        for position, _ in await store.redis.xrevrange(shard.key("events"), count=1):
            cursor = cursor.past(shard.name, position_of(position))
    return cursor


async def read_page(store: Store, after: Cursor, until: Cursor | None = None) -> Page:
    known = after.store == store.id and not await _is_ahead(store, after)
    start, gap = after if known else Cursor(store.id), bool(after.store) and not known
    events: list[Stored] = []
    cut_short: list[Position] = []
    for shard in store.shards.all:
        place, end = start.at(shard.name), until.at(shard.name) if until else None
        if end is not None and place >= end:
            continue
        span = f"({stream_id(place)}", stream_id(end) if end else "+"
        found = _decode(shard, await store.redis.xrange(shard.key("events"), *span, PAGE))
        trimmed = await _trimmed(store, shard)
        if trimmed > place:
            gap, start = gap or known, start.past(shard.name, trimmed)
        events += [stored for stored in found if stored.position > trimmed]
        if len(found) == PAGE:
            cut_short.append(found[-1].position)
    events.sort(key=lambda stored: stored.position)
    if cut_short:
        events = [stored for stored in events if stored.position <= min(cut_short)]
    return Page(start, gap, events, is_last=not cut_short)


async def read_latest(
    store: Store, wanted: Callable[[Event], bool], count: int, pages: int
) -> Page:
    """The newest `count` wanted events among each shard's last `pages`, oldest first."""
    top, events = await newest_cursor(store), list[Stored]()
    for shard in store.shards.all:
        end, kept = stream_id(top.at(shard.name)), list[Stored]()
        for _ in range(pages):
            found = _decode(shard, await store.redis.xrevrange(shard.key("events"), end, "-", PAGE))
            kept += [stored for stored in found if wanted(stored.event)]
            if len(found) < PAGE or len(kept) >= count:
                break
            end = f"({stream_id(found[-1].position)}"
        events += kept
    events = sorted(events, key=lambda stored: stored.position)[-count:]
    # A shard's place before its first event here is just short of it; without one, its end.
    places = dict(top.positions)
    for stored in reversed(events):
        time, sequence = stored.position
        places[stored.shard] = (time, sequence - 1) if sequence else (time - 1, 10**18 - 1)
    return Page(Cursor(store.id, places), False, events, is_last=True)


async def wait_for_news(
    store: Store, shard: Shard, after: Position, commit: bytes, wait: float
) -> News:
    """Wait for a commit other than `commit`, or for events past `after`."""
    keys = shard.key("events"), shard.key("commits")
    places = dict(zip(keys, (stream_id(after), commit), strict=True))
    streams = dict(await store.redis.xread(places, PAGE, round(wait * 1000)) or ())
    events, commits = (streams.get(key.encode(), []) for key in keys)
    if events and not commits:  # Redis 7.0 wakes a reader with the first stream alone.
        commits = await store.redis.xrange(keys[1])
    trimmed = position_of(commits[-1][1][b"trimmed"]) if commits else BEGINNING
    return News(_decode(shard, events), commits[-1][0] if commits else commit, trimmed)


async def read_at(store: Store, shard: Shard, ids: list[bytes]) -> list[Event]:
    """The events with these stream ids that are still kept."""
    pipeline = store.redis.pipeline(transaction=False)
    for position in ids:
        pipeline.xrange(shard.key("events"), position, position)
    return [stored.event for found in await pipeline.execute() for stored in _decode(shard, found)]


async def _is_ahead(store: Store, cursor: Cursor) -> bool:
    """A cursor from the future would silently hide every event until then."""
    times = [time for time, _ in cursor.positions.values()]
    if not times or max(times) <= await store.time():
        return False
    return not (await newest_cursor(store)).has_reached(cursor)


async def _trimmed(store: Store, shard: Shard) -> Position:
    return position_of(await store.redis.hget(shard.key("status"), "trimmed") or b"0-0")


def _decode(shard: Shard, found: Found) -> list[Stored]:
    return [
        Stored(shard.name, position_of(position), _DECODER.decode(fields[b"e"]))
        for position, fields in found
    ]
