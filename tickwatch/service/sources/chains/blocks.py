"""A block, and the rules of each chain that the feed depends on."""

from collections.abc import Mapping
from dataclasses import dataclass

from tickwatch.service.schema.ticks import HOUR, MINUTE

TX_COUNT, INTERVAL = "tx_count", "interval"
HIGHEST = 2**53  # Of heights and counts: a float holds them exactly.
LATEST_SECOND = 2**33  # In the year 2242.


@dataclass(frozen=True, slots=True)
class Block:
    """`values` has no entry for what the source left out."""

    height: int
    hash: str
    parent: str
    time: int
    values: Mapping[str, float]


@dataclass(frozen=True, slots=True, kw_only=True)
class Chain:
    name: str
    metrics: tuple[str, ...]
    spacing: int  # The mean time between blocks.
    # A block's time must exceed the median of this many before it, and lead the clock by no more
    # than `lead`.
    median_of: int
    lead: int

    @property
    def hourly(self) -> str:
        return f"{self.name}:hourly:{TX_COUNT}"

    def per_block(self, metric: str) -> str:
        return f"{self.name}:block:{metric}"

    @property
    def series(self) -> list[str]:
        return [self.hourly, *map(self.per_block, self.metrics)]


BITCOIN = Chain(
    name="bitcoin",
    metrics=(TX_COUNT, "fees", INTERVAL),
    spacing=10 * MINUTE,
    median_of=11,
    lead=2 * HOUR,
)
ETHEREUM = Chain(
    name="ethereum", metrics=(TX_COUNT, "gas_used", "base_fee"), spacing=12_000, median_of=1, lead=0
)
