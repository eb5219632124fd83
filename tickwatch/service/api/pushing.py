"""Accepting a user's points: all of a request, or none of it."""

import asyncio
import re
from contextlib import suppress

import msgspec
import numpy as np

from tickwatch.service.api.problems import RefusalError
from tickwatch.service.schema.bodies import Receipt
from tickwatch.service.schema.series import CUSTOM
from tickwatch.service.schema.ticks import POINT, PointBatch
from tickwatch.service.schema.times import iso, parse_time
from tickwatch.service.settings import Settings
from tickwatch.service.store import entries
from tickwatch.service.store.entries import Entry, Forget
from tickwatch.service.store.history import read_history, ticks_of
from tickwatch.service.store.log import Log
from tickwatch.service.store.store import Store

# `*` and `,` have a meaning in filters.
_CUSTOM_ID = re.compile(rf"{CUSTOM}:[^*,]{{1,128}}:[^*,:/]{{1,64}}")
_LARGEST = 1e100
_SCORING_PATIENCE = 3.0
_LOG_PAGE = 1000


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


def parse_points(body: bytes, most: int) -> tuple[dict[int, float], int]:
    """Values by rising time, and the number of points sent. Nothing deeper than a point is read."""
    try:
        points = msgspec.json.decode(body, type=list[Point])
    except ValueError as error:
        example = '[{"time": "2024-01-09T21:25:00Z", "value": 1.5}]'
        raise RefusalError(422, f"{str(error)[:200]}. Send JSON like {example}.") from None
    if len(points) > most:
        raise RefusalError(413, f"More than {most:,} points (TICKWATCH_MAX_POINTS).")
    values: dict[int, float] = {}
    for point in points:
        if not abs(point.value) <= _LARGEST:
            raise RefusalError(422, f"The value at {point.time[:60]} is beyond ±{_LARGEST:g}.")
        if values.setdefault(parse_time(point.time), point.value) != point.value:
            raise RefusalError(409, f"The request has conflicting values for {point.time}.")
    return dict(sorted(values.items())), len(points)


async def push(store: Store, settings: Settings, series: str, body: bytes) -> Receipt:
    values, sent = parse_points(body, settings.max_points)
    log = Log(store, store.shards.of(series))
    while True:
        head = await log.head(series)
        if head is None:
            await _check_room(store, settings.max_custom_series)
        elif old := {time: value for time, value in values.items() if time <= head}:
            await _check_repeats(store, log, series, old, head)
        new = [(t, t, value, np.nan) for t, value in values.items() if head is None or t > head]
        if not new:
            return Receipt(0, sent, scored=not await _waiting_points(log, series))
        batch = PointBatch([series], np.zeros(len(new), np.int64), np.array(new, POINT))
        if (scored := await _append(log, batch, series, head)) is not None:
            return Receipt(len(new), sent - len(new), scored)


async def forget(store: Store, series: str) -> bool:
    """False if there is no such series."""
    log = Log(store, store.shards.of(series))
    while (head := await log.head(series)) is not None:
        if await _append(log, Forget([series]), series, head) is not None:
            return True
    return False


async def _append(log: Log, entry: Entry, series: str, head: int | None) -> bool | None:
    """Whether the entry has been scored; None if another request came first."""
    verdict, position = await log.append_after(entry, series, head)
    if verdict == "full":
        detail = "Too many points wait to be scored. Is a scorer running?"
        raise RefusalError(503, detail, headers={"Retry-After": "5"})
    if verdict != "ok":
        return None
    pause = 0.002
    with suppress(TimeoutError):
        async with asyncio.timeout(_SCORING_PATIENCE):
            while await log.holds(position):  # noqa: ASYNC110
                await asyncio.sleep(pause := min(1.5 * pause, 0.1))
            return True
    return False


async def _check_room(store: Store, most: int) -> None:
    owners = [owner for shard in store.shards.series for owner in await Log(store, shard).heads()]
    if sum(owner.startswith(f"{CUSTOM}:") for owner in owners) >= most:
        detail = f"There are {most:,} custom series already (TICKWATCH_MAX_CUSTOM_SERIES)."
        raise RefusalError(409, detail)


async def _check_repeats(
    store: Store, log: Log, series: str, old: dict[int, float], head: int
) -> None:
    # The log first: a point moves from there to the history, and never back.
    waiting = await _waiting_points(log, series)
    past = ticks_of(await read_history(store, series, start=min(old)))
    known = dict(zip(past["time"].tolist(), past["value"].tolist(), strict=True)) | waiting
    for time, value in old.items():
        if time not in known:
            detail = f"The point at {iso(time)} is late: the series has reached {iso(head)}."
        elif known[time] != value:
            detail = f"The value at {iso(time)} conflicts with the stored one, {known[time]!r}."
        else:
            continue
        raise RefusalError(409, f"{detail} No point of this request was stored.")


async def _waiting_points(log: Log, series: str) -> dict[int, float]:
    waiting: dict[int, float] = {}
    position = "0-0"
    while page := await log.read(position, count=_LOG_PAGE):
        position = page[-1][0]
        for _, stored in page:
            with suppress(ValueError):
                entry = entries.decode(stored)
                if isinstance(entry, PointBatch) and list(entry.series) == [series]:
                    waiting |= dict(entry.rows[["time", "value"]].tolist())
    return waiting
