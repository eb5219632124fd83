"""The names of shards and keys. A shard's keys share a hash tag, and so a cluster's node."""

import zlib
from dataclasses import dataclass

from tickwatch.service.schema.coins import home_of
from tickwatch.service.schema.series import is_market, subject_of
from tickwatch.service.schema.ticks import MINUTE

META = "tw:{service}:meta"
FEEDS = "tw:{service}:feeds"
SCORERS = "tw:{service}:live-scorers"
CUSTOM_SERIES = "tw:{service}:custom-series"
NOTIFIED = "tw:{service}:notified"
NOTICES = "tw:{service}:notices"
SILENT = "tw:{service}:silent"


def notify_lease(target: str) -> str:
    return f"tw:{{service}}:notify-lease:{target}"


@dataclass(frozen=True, slots=True)
class Shard:
    """`m0`, `m1`, ... hold symbols, each shard a basket. `s0`, `s1`, ... hold all other series."""

    name: str

    @property
    def is_market(self) -> bool:
        return self.name.startswith("m")

    @property
    def number(self) -> int:
        return int(self.name[1:])

    @property
    def interval(self) -> int | None:
        """The length of its candles; None if it holds points."""
        return MINUTE if self.is_market else None

    def key(self, *names: str) -> str:
        return ":".join((f"tw:{{{self.name}}}", *names))


class Shards:
    def __init__(self, count: int) -> None:
        self.market = [Shard(f"m{number}") for number in range(count)]
        self.series = [Shard(f"s{number}") for number in range(count)]
        self.all = [*self.market, *self.series]

    def of(self, owner: str) -> Shard:
        """A subject's series, and a coin's venues, stay together since they share incidents."""
        shards, name = (
            (self.market, home_of(owner)) if is_market(owner) else (self.series, subject_of(owner))
        )
        return shards[zlib.crc32(name.encode()) % len(shards)]
