"""Whether a series is warming up, ready or stale, and why."""

from collections.abc import Mapping
from time import time
from typing import NamedTuple

from tickwatch.service.schema.bodies import SeriesStatus
from tickwatch.service.schema.sources import CUSTOM, source_of
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import duration
from tickwatch.service.sources.sink import FeedStatus

# A bar's time is its start, so the next one is due after two intervals.
_PATIENT_INTERVALS = 3


class Clock(NamedTuple):
    seen: int
    last_time: int
    interval: int
    progress: float


def assess(
    series: str, clock: Clock, feeds: Mapping[str, FeedStatus]
) -> tuple[SeriesStatus, str | None]:
    source, least = source_of(series).name, source_of(series).stale_minutes * MINUTE
    feed = feeds.get(source)
    if clock.progress < 1:
        return "warming", f"Warming up: {int(100 * clock.progress)}% after {clock.seen:,} values."
    if source == CUSTOM:
        now = int(time() * 1000)
    elif feed is None:
        return "stale", f"No ingester follows {source}."
    elif feed.state == "down" or feed.clock is None:
        return "stale", f"The {source} feed is {feed.state}. {feed.detail}".strip()
    else:
        now = feed.clock
    age = now - clock.last_time
    if age <= max(_PATIENT_INTERVALS * clock.interval, least):
        return "ready", None
    if feed and feed.state == "warming":
        return "warming", f"Reading history: {duration(age)} to go."
    return "stale", f"The last observation is {duration(age)} old."
