"""The series that the store knows, with their clocks and track records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tickwatch.detectors.afca import MIN_COINS
from tickwatch.service.api.freshness import Clock, assess
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.engine.stages import detectors
from tickwatch.service.engine.state import Saved, convert
from tickwatch.service.engine.statistics import (
    FORECASTERS,
    field_of,
    series_type,
    summary_type,
    track_record,
)
from tickwatch.service.schema.bodies import Afca, Calibration, Series
from tickwatch.service.schema.coins import coin_of
from tickwatch.service.schema.series import PRICE, metrics_of, series_id, split_series, subject_of
from tickwatch.service.schema.sources import VENUES, source_of
from tickwatch.service.schema.times import iso
from tickwatch.service.sources.sink import FeedStatus
from tickwatch.service.store.status import read_summaries
from tickwatch.service.store.store import Store


@dataclass(frozen=True, slots=True)
class Entry:
    """`basket` is the number of coins in a price's shard, and 0 for any other series."""

    id: str
    clock: Clock
    statistics: np.void
    basket: int

    def describe(self, feeds: Mapping[str, FeedStatus]) -> Series:
        clock, latest = self.clock, self.statistics["latest"]
        status, reason = assess(self.id, clock, feeds)
        return Series(
            id=self.id,
            status=status,
            reason=reason,
            progress=clock.progress,
            last_time=iso(clock.last_time) if clock.seen else None,
            last_value=float(latest["value"]) if latest["seen"] else None,
            score=float(latest["score"]) if latest["seen"] else None,
            observations=int(latest["seen"]),
            interval_s=clock.interval / 1000 or None,
            forecaster=FORECASTERS[latest["forecaster"]],
            afca=self._afca() if self.basket else None,
            coin=coin_of(subject_of(self.id)) if source_of(self.id).name in VENUES else None,
        )

    def _afca(self) -> Afca:
        if self.basket < MIN_COINS:
            return Afca("off", f"AF-CA needs {MIN_COINS} coins; this basket has {self.basket}.")
        return Afca("on" if self.statistics["tallies"]["afca"]["scored"] else "warming")


def clock_of(summary: np.void) -> Clock:
    clock = summary["clock"]
    return Clock(*(clock[name].item() for name in Clock._fields))


class UnknownSeriesError(RefusalError):
    """No series has this id. It may still be a loose name: see `slips.py`."""

    def __init__(self, series: str, hint: str = "") -> None:
        super().__init__(404, f"There is no series {series[:200]!r}.{hint} /v1/series lists them.")
        self.series = series


def unknown(series: str) -> RefusalError:
    return UnknownSeriesError(series)


async def read_entry(store: Store, series: str) -> Entry:
    owner, _ = split_series(series)
    shard = store.shards.of(owner)
    coins = await store.redis.hlen(shard.key("summaries"))
    found = entries_of(await read_summaries(store, shard, owner), coins)
    if entry := next((entry for entry in found if entry.id == series), None):
        return entry
    raise unknown(series)


def entries_of(summaries: Sequence[Saved], coins: int | None = None) -> list[Entry]:
    """One shard's series. With thousands of them, this is work for a thread."""
    coins = coins or sum(len(saved.owners) for saved in summaries)
    entries: list[Entry] = []
    for saved in (saved for saved in summaries if saved.owners):
        metrics = metrics_of(saved.owners[0])
        rows = convert(saved.rows, summary_type(metrics, detectors()))
        clocks = map(Clock._make, rows["clock"][list(Clock._fields)].tolist())
        for owner, clock, row in zip(saved.owners, clocks, rows, strict=True):
            entries += (
                Entry(series_id(owner, m), clock, row[field_of(m)], coins * (m == PRICE))
                for m in metrics
            )
    return entries


def calibration(name: str, entries: list[Entry]) -> Calibration:
    """The track record of several series together."""
    packed = b"".join(entry.statistics.tobytes() for entry in entries)
    return track_record(name, np.frombuffer(packed, series_type(detectors())))
