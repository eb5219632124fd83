"""Who is there: each ingester's feeds, and the scorers. An entry that is not renewed lapses."""

from collections.abc import Iterable

import msgspec

from tickwatch.service.sources.sink import FeedStatus
from tickwatch.service.store.keys import FEEDS, SCORERS, notify_lease
from tickwatch.service.store.store import Store

REPORT_SECONDS = 6.0
_LAPSE = 15_000
_FORGET = 600_000
_BEST_FIRST = ("live", "catching_up", "warming", "connecting", "down")


class _Report(msgspec.Struct):
    at: int
    status: FeedStatus


async def report_feed(store: Store, ingester: str, status: FeedStatus) -> None:
    report = msgspec.json.encode(_Report(await store.time(), status))
    await store.redis.hset(FEEDS, f"{status.name}@{ingester}", report)


async def withdraw_feed(store: Store, ingester: str, name: str) -> None:
    await store.redis.hdel(FEEDS, f"{name}@{ingester}")


async def read_feeds(store: Store) -> dict[str, FeedStatus]:
    """By feed, the status of whichever ingester is doing best with it."""
    now, reports = await store.time(), await _reports(store)
    statuses = [
        report.status if now - report.at < _LAPSE else _lapsed(report.status)
        for report in sorted(reports.values(), key=lambda report: report.at)
    ]
    ranked = sorted(statuses, key=lambda status: -_BEST_FIRST.index(status.state))
    return {status.name: status for status in ranked}


async def clear_lapsed_feeds(store: Store) -> None:
    """An ingester calls this, so a feed that it no longer follows stops being listed as down."""
    now, reports = await store.time(), await _reports(store)
    if old := [name for name, report in reports.items() if now - report.at > _FORGET]:
        await store.redis.hdel(FEEDS, *old)


async def join_scorers(store: Store, name: str, seconds: float) -> dict[str, float]:
    """Say that a scorer is alive for `seconds` more. Gives all that are, with the seconds left."""
    now = await store.time()
    if await store.redis.zadd(SCORERS, {name: now + round(seconds * 1000)}):
        await store.reaffirm()
    listed = await store.redis.zrange(SCORERS, 0, -1, withscores=True)
    if listed and listed[0][1] <= now:
        await store.redis.zremrangebyscore(SCORERS, "-inf", now)
    return {scorer.decode(): (end - now) / 1000 for scorer, end in sorted(listed) if end > now}


async def count_scorers(store: Store) -> int:
    return int(await store.redis.zcount(SCORERS, await store.time(), "+inf"))


async def leave_scorers(store: Store, name: str) -> None:
    await store.redis.zrem(SCORERS, name)


async def clear_leases(store: Store, targets: Iterable[str]) -> None:
    """For a process that knows it is the only one, and need not wait for a dead one's leases."""
    leases = [*(shard.key("holder") for shard in store.shards.all), *map(notify_lease, targets)]
    for key in (SCORERS, FEEDS, *leases):
        await store.redis.delete(key)


async def _reports(store: Store) -> dict[bytes, _Report]:
    stored = await store.redis.hgetall(FEEDS)
    return {name: msgspec.json.decode(report, type=_Report) for name, report in stored.items()}


def _lapsed(status: FeedStatus) -> FeedStatus:
    detail = "No ingester has reported on this feed lately. Is one running?"
    return msgspec.structs.replace(status, state="down", detail=detail, progress=None)
