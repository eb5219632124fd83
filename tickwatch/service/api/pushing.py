"""Accepting a user's points: all of a request, or none of it."""

import asyncio
import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, tzinfo
from time import time as wall_time

import msgspec
import numpy as np

from tickwatch.service.api.problems import RefusalError
from tickwatch.service.schema.bodies import Receipt
from tickwatch.service.schema.sources import CUSTOM
from tickwatch.service.schema.ticks import DAY, POINT, PointBatch
from tickwatch.service.schema.times import iso, parse_time
from tickwatch.service.schema.zones import zone_named
from tickwatch.service.settings import Settings
from tickwatch.service.store import custom_series, entries
from tickwatch.service.store.entries import Entry, Forget, Replace
from tickwatch.service.store.history import read_history, ticks_of
from tickwatch.service.store.log import Log, is_after
from tickwatch.service.store.status import read_status
from tickwatch.service.store.store import Store

# `*` and `,` have a meaning in filters.
_CUSTOM_ID = re.compile(rf"{CUSTOM}:[^*,]{{1,128}}:[^*,:/]{{1,64}}")
_LARGEST = 1e100
_SCORING_PATIENCE = 3.0
_LOG_PAGE = 1000
# A point locks out every earlier one, so a slip of the year must not get in.
_MOST_AHEAD = DAY


class Point(msgspec.Struct, forbid_unknown_fields=True):
    time: str
    value: float


def check_custom(series: str) -> None:
    if not (_CUSTOM_ID.fullmatch(series) and series.isprintable()):
        raise RefusalError(
            422,
            "Only a series named custom:NAME:value can be written. NAME has 1 to 128 printable "
            "characters, without * and commas.",
        )


def parse_points(body: bytes, most: int, zone: tzinfo = UTC) -> tuple[dict[int, float], int]:
    """Values by rising time, and the number of points sent. Nothing deeper than a point is read."""
    try:
        points = msgspec.json.decode(body, type=list[Point])
    except ValueError as error:
        example = '[{"time": "2024-01-09T21:25:00Z", "value": 1.5}]'
        raise RefusalError(422, f"{str(error)[:200]}. Send JSON like {example}.") from None
    if len(points) > most:
        raise RefusalError(413, f"More than {most:,} points (TICKWATCH_MAX_POINTS).")
    values, latest = dict[int, float](), 1000 * wall_time() + _MOST_AHEAD
    for point in points:
        if (time := parse_time(point.time, zone)) > latest:
            raise RefusalError(422, f"The point at {point.time[:60]} is over a day ahead of now.")
        if not abs(point.value) <= _LARGEST:
            raise RefusalError(422, f"The value at {point.time[:60]} is beyond ±{_LARGEST:g}.")
        if values.setdefault(time, point.value) != point.value:
            raise RefusalError(409, f"The request has conflicting values for {point.time}.")
    return dict(sorted(values.items())), len(points)


async def push(
    store: Store, settings: Settings, series: str, body: bytes, timezone: str | None = None
) -> Receipt:
    zone = UTC if timezone is None else zone_named(timezone)
    values, sent = parse_points(body, settings.max_points, zone)
    log, most = Log(store, store.shards.of(series)), settings.max_custom_series
    while True:
        head = await log.head(series)
        if head is not None and (old := {t: value for t, value in values.items() if t <= head}):
            await _check_repeats(store, series, old, head)
        new = {time: value for time, value in values.items() if head is None or time > head}
        if not new:
            return Receipt(0, sent, scored=not await _waiting(store, series))
        if not await custom_series.reserve(store, series, most) and head is None:
            detail = f"There are {most:,} custom series already (TICKWATCH_MAX_CUSTOM_SERIES)."
            raise RefusalError(409, detail)
        batch = replace(_batch(series, new), timezone=timezone)
        if (scored := await _append(store, batch, series, head)) is not None:
            return Receipt(len(new), sent - len(new), scored)


async def take_back(store: Store, series: str, start: int | None = None) -> bool:
    """Drop a series' points from `start` on, or all. False if there is no such series.

    The series is learned again from the stored points that remain.
    """
    log = Log(store, store.shards.of(series))
    while (head := await log.head(series)) is not None:
        if start is not None and start > head:
            return True
        known = {} if start is None else await _known_points(store, series)
        kept = {time: value for time, value in known.items() if start is not None and time < start}
        entry = Replace(_batch(series, kept)) if kept else Forget([series])
        if await _append(store, entry, series, head) is not None:
            if not kept:
                await custom_series.release(store, series)
            return True
    return False


def _batch(series: str, values: dict[int, float]) -> PointBatch:
    points = np.array([(time, time, value, np.nan) for time, value in values.items()], POINT)
    return PointBatch([series], np.zeros(len(points), np.int64), points)


async def _append(store: Store, entry: Entry, series: str, head: int | None) -> bool | None:
    """Whether the entry has been scored; None if another request came first."""
    shard = store.shards.of(series)
    log = Log(store, shard)
    verdict, position = await log.append_after(entry, series, head)
    if verdict == "full":
        await _release_if_absent(store, series)
        detail = "Too many points wait to be scored. Is a scorer running?"
        raise RefusalError(503, detail, headers={"Retry-After": "5"})
    if verdict != "ok":
        return None
    pause = 0.002
    try:
        async with asyncio.timeout(_SCORING_PATIENCE):
            while is_after(position, (await read_status(store, shard)).position):  # noqa: ASYNC110
                await asyncio.sleep(pause := min(1.5 * pause, 0.1))
    except TimeoutError:
        return False
    if aside := (await log.set_aside(position, position)).get(position):
        await _release_if_absent(store, series)
        detail = (
            f"The points could not be scored ({aside.error}). They are set aside as {position}."
        )
        raise RefusalError(500, detail)
    return True


async def _release_if_absent(store: Store, series: str) -> None:
    if await Log(store, store.shards.of(series)).head(series) is None:
        await custom_series.release(store, series)


async def _check_repeats(store: Store, series: str, old: dict[int, float], head: int) -> None:
    known = await _known_points(store, series)
    for time, value in old.items():
        if time not in known:
            detail = f"The point at {iso(time)} is late: the series has reached {iso(head)}."
        elif known[time] != value:
            detail = f"The value at {iso(time)} conflicts with the stored one, {known[time]!r}."
        else:
            continue
        raise RefusalError(409, f"{detail} No point of this request was stored.")


async def _known_points(store: Store, series: str) -> dict[int, float]:
    """The stored points by rising time, as they will be once the log has been scored."""
    # The log first: a point moves from there to the history, and never back.
    waiting = await _waiting(store, series)
    known = dict(ticks_of(await read_history(store, series))[["time", "value"]].tolist())
    for entry in waiting:
        if isinstance(entry, Forget | Replace):
            known = {}
        if isinstance(batch := getattr(entry, "batch", entry), PointBatch):
            known |= batch.rows[["time", "value"]].tolist()
    return dict(sorted(known.items()))


async def _waiting(store: Store, series: str) -> list[Entry]:
    """The entries about a series that have not been scored yet."""
    shard, waiting = store.shards.of(series), []
    position = (await read_status(store, shard)).position
    while page := await Log(store, shard).read(position, count=_LOG_PAGE):
        position = page[-1][0]
        for _, stored in page:
            with suppress(ValueError):
                entry = entries.decode(stored)
                if entries.owners_of(entry) == [series]:
                    waiting.append(entry)
    return waiting
