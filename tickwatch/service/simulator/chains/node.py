"""A chain as a node knows it at the simulator's time, and the faults that it can be given."""

import asyncio
import hashlib
from collections import Counter
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from random import Random
from time import monotonic

import numpy as np
from websockets.asyncio.server import broadcast

from tickwatch.detectors._kernel import Records
from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import Socket

# So that a sum which has kept an orphan is plainly wrong.
_ORPHAN_EXTRA = 1000
_GARBAGE = (
    '{"block":{"id":7,"height":"tall"},"blocks":[null]}',
    '{"jsonrpc":"2.0","method":"eth_subscription","params":{"result":{"number":"soon"}}}',
    '{"somethingNew":1}',
    '{"block":{"id":"0',
    "[]",
    "",
)


@dataclass(frozen=True, slots=True)
class Mined:
    height: int
    hash: str
    parent: str
    seconds: int
    values: dict[str, int]


class Node:
    """One chain's provider. Its faults are methods, and the attributes below."""

    def __init__(self, blocks: Records, clock: Clock) -> None:
        self._blocks, self._clock = blocks, clock
        self._appears = np.maximum.accumulate(blocks["time"])
        self.first = int(blocks["height"][0])
        self._fork = range(0)
        self.sockets: set[Socket] = set()
        self._stalled: set[Socket] = set()
        self.calls: Counter[str] = Counter()
        self.empty_replies = self.refusals = self.skipped_announcements = 0  # So many to come.
        self.repeats_announcements = False
        self.odd_fields = False  # Fields that a client can do without get unexpected types.
        self.ration: int | None = None  # Requests allowed in each `ration_window`.
        self.ration_window = 1.0  # Seconds on the host's clock.
        self.kept_blocks: int | None = None  # Only this many of the newest are served.
        self.old_block_code = 4444  # Ethereum's error for the others. Some providers use -32602.
        self._window_ends, self._window_requests = 0.0, 0

    @property
    def tip(self) -> int:
        return self.first + int(self._appears.searchsorted(self._clock.now(), "right")) - 1

    @property
    def oldest(self) -> int:
        return max(self.first, self.tip + 1 - self.kept_blocks) if self.kept_blocks else self.first

    def refuses(self) -> bool:
        """Count a request, and say whether it is over the rate limit."""
        if monotonic() >= self._window_ends:
            self._window_ends, self._window_requests = monotonic() + self.ration_window, 0
        self._window_requests += 1
        is_over = self.ration is not None and self._window_requests > self.ration
        refused = self.spoils("refusals") or is_over
        self.calls["refused"] += refused
        return refused

    def block(self, height: int) -> Mined | None:
        tip = self.tip
        if not self.oldest <= height <= tip:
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
        """Use up one of a counted fault, if any is left."""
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

    def send_garbage(self) -> None:
        for frame in _GARBAGE:
            broadcast(self.sockets, frame)

    def stall_connections(self) -> None:
        """They go on answering, and announce nothing more."""
        self._stalled = set(self.sockets)


async def random_chain_faults(node: Node, *, seed: int, interval: float) -> AsyncIterator[str]:
    """Inject a fault every `interval` seconds on average, and yield its name.

    Each kind comes once before any comes again. None of them changes the confirmed blocks.
    """
    rng = Random(seed)
    menu: dict[str, Callable[[], None]] = {
        "a reorg of one block": lambda: node.reorg(1),
        "a reorg of two blocks": lambda: node.reorg(2),
        "dropped connections": node.drop_connections,
        "stalled connections": node.stall_connections,
        "malformed messages": node.send_garbage,
        "empty replies": lambda: setattr(node, "empty_replies", 4),
        "a rate limit": lambda: setattr(node, "refusals", 1),
        "skipped heights": lambda: setattr(node, "skipped_announcements", 3),
        "repeated heights": lambda: setattr(node, "repeats_announcements", rng.random() < 0.5),
    }
    while True:
        for name in rng.sample(list(menu), len(menu)):
            await asyncio.sleep(rng.expovariate(1 / interval))
            menu[name]()
            yield name


def _hash(height: int, *, orphan: bool) -> str:
    return hashlib.sha256(f"{height} {orphan}".encode()).hexdigest()
