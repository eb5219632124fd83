"""The metrics that come from the store, and so are the same on every API replica."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from tickwatch.service.api.catalogue import Entry, calibration
from tickwatch.service.api.context import Context
from tickwatch.service.api.freshness import assess
from tickwatch.service.sources.sink import FeedStatus
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.status import STALL_SECONDS, read_stall, read_status


class Gauges:
    def __init__(self) -> None:
        self._families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}

    def set(self, name: str, meaning: str, value: float, **labels: str) -> None:
        """A name that ends in `_total` is a counter's."""
        if name not in self._families:
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            self._families[name] = kind(f"tickwatch_{name}", meaning, labels=list(labels))
        self._families[name].add_metric(list(labels.values()), value)

    def collect(self) -> Iterable[Metric]:
        return self._families.values()


async def read_gauges(context: Context) -> Gauges:
    gauges, store = Gauges(), context.store
    try:
        entries = await context.entries()
        for shard in store.shards.all:
            progress, name = await read_status(store, shard), shard.name
            stalled = bool(await read_stall(store, shard, STALL_SECONDS))
            aside = await store.redis.xlen(shard.key("set-aside"))
            gauges.set("queue_depth", "Log entries not yet scored.", progress.waiting, shard=name)
            gauges.set("queue_bytes", "Bytes of log not yet scored.", progress.backlog, shard=name)
            gauges.set("scoring_stalled", "Whether ticks wait in vain.", stalled, shard=name)
            gauges.set("set_aside_entries", "Entries that failed to score.", aside, shard=name)
    except UNAVAILABLE:
        gauges.set("redis_up", "Whether Redis answers.", 0)
        return gauges
    gauges.set("redis_up", "Whether Redis answers.", 1)
    by_source: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_source[entry.id.partition(":")[0]].append(entry)
    feeds = await context.feeds(anew=True)
    _add_feeds(gauges, feeds, by_source)
    for source, group in by_source.items():
        statuses = Counter(assess(e.id, e.clock, feeds)[0] for e in group)
        for status in ("warming", "ready", "stale"):
            gauges.set(
                "series", "Series by status.", statuses[status], source=source, status=status
            )
        _add_record(gauges, source, group)
    return gauges


def _add_feeds(
    gauges: Gauges, feeds: Mapping[str, FeedStatus], by_source: dict[str, list[Entry]]
) -> None:
    for name, feed in feeds.items():
        gauges.set("feed_up", "Whether a feed is live.", feed.state == "live", feed=name)
        reconnects = feed.reconnects
        gauges.set("feed_reconnects_total", "Since the ingester started.", reconnects, feed=name)
        gauges.set("feed_reconnects", "Deprecated: see the counter.", reconnects, feed=name)
        ends = [
            e.clock.last_time + e.clock.interval for e in by_source.get(name, ()) if e.clock.seen
        ]
        if ends and feed.clock is not None:
            lag = max(feed.clock - max(ends), 0) / 1000
            gauges.set("feed_lag_seconds", "Since the newest scored bar ended.", lag, feed=name)


def _add_record(gauges: Gauges, source: str, group: list[Entry]) -> None:
    record = calibration(source, group)
    for band in record.coverage:
        if band.achieved is not None:
            labels = {"source": source, "promised": f"{band.promised:g}"}
            gauges.set("achieved_coverage", "Share inside a band.", band.achieved, **labels)
    for detector, rates in record.alert_rates.items():
        for rate in rates:
            if rate.achieved is not None:
                labels = {"source": source, "detector": detector, "promised": f"{rate.promised:g}"}
                gauges.set("achieved_rate", "Share below a probability.", rate.achieved, **labels)
