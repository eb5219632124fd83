"""Reading incidents as they now stand."""

from collections.abc import Callable
from typing import TypeAlias

import msgspec

from tickwatch.service.schema.events import Alert, Incident
from tickwatch.service.store.cursor import position_of
from tickwatch.service.store.events import PAGE, read_at
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.store import Store

_DECODER = msgspec.json.Decoder(Incident)

# When an incident opened, and its id.
Rank: TypeAlias = tuple[int, str]


async def list_incidents(
    store: Store, wanted: Callable[[Incident], bool], before: Rank | None, count: int
) -> list[tuple[Rank, Incident]]:
    """The newest `count` wanted incidents that rank below `before`."""
    found = [
        item
        for shard in store.shards.all
        for item in await _list(store, shard, wanted, before, count)
    ]
    return sorted(found, key=lambda item: item[0], reverse=True)[:count]


async def read_incident(store: Store, name: str, most: int) -> tuple[Incident, list[Alert]] | None:
    """An incident and its first `most` alerts, with those of the incidents that it absorbed."""
    for shard in store.shards.all:
        if stored := await store.redis.hget(shard.key("incidents"), name):
            incident = _DECODER.decode(stored)
            pipeline = store.redis.pipeline(transaction=False)
            for part in (name, *incident.absorbed):
                # Members are an incident's id, a space and an alert's place; "!" follows the space.
                pipeline.zrangebylex(shard.key("incident-alerts"), f"({part} ", f"({part}!")
            members = (member for found in await pipeline.execute() for member in found)
            ids = sorted((member.partition(b" ")[2] for member in members), key=position_of)
            events = await read_at(store, shard, ids[:most])
            return incident, [event for event in events if isinstance(event, Alert)]
    return None


async def _list(
    store: Store, shard: Shard, wanted: Callable[[Incident], bool], before: Rank | None, count: int
) -> list[tuple[Rank, Incident]]:
    kept: dict[str, tuple[Rank, Incident]] = {}
    top, skip = before[0] if before else "+inf", 0
    while len(kept) < count:
        ranked = await store.redis.zrevrangebyscore(
            shard.key("incident-order"), top, "-inf", skip, PAGE, withscores=True
        )
        if not ranked:
            break
        skip += PAGE
        stored = await store.redis.hmget(shard.key("incidents"), [name for name, _ in ranked])
        for (name, opened), saved in zip(ranked, stored, strict=True):
            rank = (int(opened), name.decode())
            if (
                saved
                and (not before or rank < before)
                and wanted(incident := _DECODER.decode(saved))
            ):
                kept[incident.id] = rank, incident
    return list(kept.values())
