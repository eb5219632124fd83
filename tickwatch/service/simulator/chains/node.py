"""A chain as a node knows it at the simulator's time, and the faults that it can be given."""

import asyncio
import hashlib
from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass

import numpy as np

from tickwatch.detectors._kernel import Records
from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import Socket

# So that a sum which has kept an orphan is plainly wrong.
_ORPHAN_EXTRA = 1000


@dataclass(frozen=True, slots=True)
class Mined:
    height: int
    hash: str
    parent: str
    seconds: int
    values: dict[str, int]


class Node:
    """Set `empty_replies`, `refusals` or `skipped_announcements` to spoil that many to come."""

    def __init__(self, blocks: Records, clock: Clock) -> None:
        self._blocks, self._clock = blocks, clock
        self._appears = np.maximum.accumulate(blocks["time"])
        self.first = int(blocks["height"][0])
        self._fork = range(0)
        self.sockets: set[Socket] = set()
        self._stalled: set[Socket] = set()
        self.calls: Counter[str] = Counter()
        self.empty_replies = self.refusals = self.skipped_announcements = 0
        self.repeats_announcements = False

    @property
    def tip(self) -> int:
        return self.first + int(self._appears.searchsorted(self._clock.now(), "right")) - 1

    def block(self, height: int) -> Mined | None:
        tip = self.tip
        if not self.first <= height <= tip:
            return None
        orphans = self._fork if tip < self._fork.stop else range(0)
        row = self._blocks[height - self.first]
        names = (row.dtype.names or ())[2:]
        values = {name: int(row[name]) for name in names if not np.isnan(row[name])}
        if height in orphans and "tx_count" in values:
            values["tx_count"] += _ORPHAN_EXTRA
        own, parent = (_hash(at, orphan=at in orphans) for at in (height, height - 1))
        return Mined(height, own, parent, int(row["time"]) // 1000, values)

    def ends_reorg(self, height: int) -> bool:
        return bool(self._fork) and height == self._fork.stop

    async def new_tips(self, socket: Socket) -> AsyncIterator[int]:
        """Heights to announce. As on a real node, one that is overtaken meanwhile is skipped."""
        told = self.tip
        while (coming := told + 1 - self.first) < len(self._blocks):
            await self._clock.wait_until(int(self._appears[coming]))
            told = self.tip
            if socket not in self._stalled and not self.spoils("skipped_announcements"):
                for _ in range(1 + self.repeats_announcements):
                    yield told
            await asyncio.sleep(0)

    def spoils(self, fault: str) -> bool:
        left = getattr(self, fault)
        setattr(self, fault, max(left - 1, 0))
        return bool(left)

    def reorg(self, depth: int) -> None:
        """The next `depth` blocks are orphans, which the one after them replaces."""
        if self.tip >= self._fork.stop:
            self._fork = range(self.tip + 1, self.tip + 1 + depth)

    def drop_connections(self) -> None:
        for socket in list(self.sockets):
            socket.transport.abort()

    def stall_connections(self) -> None:
        """They go on answering, and announce nothing more."""
        self._stalled = set(self.sockets)


def _hash(height: int, *, orphan: bool) -> str:
    return hashlib.sha256(f"{height} {orphan}".encode()).hexdigest()
