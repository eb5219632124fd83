"""The series that the store knows, with their clocks and track records."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tickwatch.detectors.afca import MIN_COINS
from tickwatch.service.api.freshness import Clock, assess
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.engine.base import CLOCKS, WATCH_PART, watch_table
from tickwatch.service.engine.table import Table
from tickwatch.service.engine.watch import FORECASTERS, WATCH
from tickwatch.service.schema.bodies import Afca, Calibration, Series
from tickwatch.service.schema.series import (
    ITSELF,
    PRICE,
    VOLUME,
    is_market,
    series_id,
    split_series,
)
from tickwatch.service.schema.times import iso
from tickwatch.service.sources.sink import FeedStatus
from tickwatch.service.store.commit import read_owner, read_part
from tickwatch.service.store.store import Store
from tickwatch.service.track_record import track_record


@dataclass(frozen=True, slots=True)
class Entry:
    """`basket` is the number of coins in a price's shard, and 0 for any other series."""

    id: str
    clock: Clock
    watch: np.void
    basket: int

    def describe(self, feeds: Mapping[str, FeedStatus]) -> Series:
        clock, watch = self.clock, self.watch
        status, reason = assess(self.id, clock, feeds)
        return Series(
            id=self.id,
            status=status,
            reason=reason,
            progress=clock.progress,
            last_time=iso(clock.last_time) if clock.seen else None,
            last_value=float(watch["value"]) if watch["seen"] else None,
            score=float(watch["score"]) if watch["seen"] else None,
            observations=int(watch["seen"]),
            interval_s=clock.interval / 1000 or None,
            forecaster=FORECASTERS[watch["forecaster"]],
            afca=self._afca() if self.basket else None,
        )

    def _afca(self) -> Afca:
        if self.basket < MIN_COINS:
            return Afca("off", f"AF-CA needs {MIN_COINS} coins; this basket has {self.basket}.")
        return Afca("on" if self.watch["afca"]["scored"] else "warming")


def metrics_of(owner: str) -> tuple[str, ...]:
    return (PRICE, VOLUME) if is_market(owner) else (ITSELF,)


def clock_of(table: Table, owner: str) -> Clock:
    record = table.one(owner, CLOCKS)[0]
    return Clock(*(record[name].item() for name in Clock._fields))


def unknown(series: str) -> RefusalError:
    return RefusalError(404, f"There is no series {series[:200]!r}. /v1/series lists them.")


async def read_entry(store: Store, series: str) -> Entry:
    owner, _ = split_series(series)
    saved = (await read_owner(store, owner, [WATCH_PART]))[WATCH_PART]
    coins = await store.redis.hlen(store.shards.of(owner).key("state", WATCH_PART))
    found = _entries({owner: saved}, Counter({store.shards.of(owner).name: coins}), store)
    if entry := next((entry for entry in found if entry.id == series), None):
        return entry
    raise unknown(series)


async def read_stored(store: Store) -> dict[str, bytes | None]:
    stored: dict[str, bytes | None] = {}
    for shard in store.shards.all:
        stored |= await read_part(store, shard, WATCH_PART)
    return stored


def entries_of(stored: Mapping[str, bytes | None], store: Store) -> list[Entry]:
    """By id. With thousands of series, this is work for a thread."""
    sizes = Counter(store.shards.of(owner).name for owner in stored)
    return sorted(_entries(stored, sizes, store), key=lambda entry: entry.id)


def _entries(stored: Mapping[str, bytes | None], sizes: Counter[str], store: Store) -> list[Entry]:
    tables = {metrics: watch_table(metrics) for metrics in set(map(metrics_of, stored))}
    loaded = [o for o, saved in stored.items() if tables[metrics_of(o)].load(o, saved)]
    entries = []
    for owner in loaded:
        table = tables[metrics_of(owner)]
        clock = clock_of(table, owner)
        for metric in metrics_of(owner):
            basket = sizes[store.shards.of(owner).name] if metric == PRICE else 0
            watch = table.one(owner, metric)[0]
            entries.append(Entry(series_id(owner, metric), clock, watch, basket))
    return entries


def calibration(name: str, entries: list[Entry]) -> Calibration:
    """The track record of several series together."""
    watches = np.frombuffer(b"".join(entry.watch.tobytes() for entry in entries), WATCH)
    return track_record(name, watches)
