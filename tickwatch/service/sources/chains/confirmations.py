"""Turns blocks into points once they are confirmed. No I/O.

A point cannot be taken back, so a block waits for its confirmations, and an hour until the
chain's rules forbid any further block a time inside it.
"""

import math
from collections import defaultdict
from statistics import median_low
from typing import TypeAlias

from tickwatch.service.schema.ticks import HOUR
from tickwatch.service.sources.chains.blocks import INTERVAL, TX_COUNT, Block, Chain

# By series, rows of `POINT`.
Points: TypeAlias = dict[str, list[tuple[int, int, float, float]]]

_LEAST_KEPT = 64


class ConfirmationBuffer:
    """An unbroken stretch of the chain, from the oldest hour that is still open to the tip."""

    def __init__(self, chain: Chain, confirmations: int, first_height: int) -> None:
        self._chain, self._confirmations = chain, confirmations
        self._blocks: list[Block] = []
        self.next_height = first_height
        self.settled_height = first_height - 1
        self._open_hour: int | None = None

    @property
    def tip(self) -> Block | None:
        return self._blocks[-1] if self._blocks else None

    def extend(self, block: Block) -> bool:
        """Add the block at `next_height`. If it has another parent, drop the orphan instead."""
        assert block.height == self.next_height
        if self.tip and block.parent != self.tip.hash:
            self.next_height = self._blocks.pop().height
            return False
        if not self._blocks:
            # Blocks that we never saw may lie in any hour up to this one.
            whole = (block.time + self._chain.lead) // HOUR * HOUR + HOUR
            self._open_hour = max(whole, self._open_hour or whole)
        self._blocks.append(block)
        self.next_height += 1
        return True

    def settle(self) -> tuple[Points, Points]:
        """The new points of the per-block series, and of the hourly one."""
        settled = self._blocks[: max(len(self._blocks) - self._confirmations, 0)]
        points = self._block_points(settled), self._hour_points(settled)
        self._trim()
        return points

    def _block_points(self, settled: list[Block]) -> Points:
        points: Points = defaultdict(list)
        for parent, block in zip([None, *settled], settled, strict=False):
            if block.height <= self.settled_height:
                continue
            self.settled_height = block.height
            values = {**block.values}
            if parent:
                values[INTERVAL] = (block.time - parent.time) / 1000
            for metric in self._chain.metrics:
                if metric in values:
                    point = (block.height, block.time, values[metric], math.nan)
                    points[self._chain.per_block(metric)].append(point)
        return points

    def _hour_points(self, settled: list[Block]) -> Points:
        points: Points = defaultdict(list)
        span = self._chain.median_of
        if self._open_hour is None or len(settled) < span:
            return points
        # Every later block has a later time than this.
        floor = median_low(block.time for block in settled[-span:])
        while (hour := self._open_hour) + HOUR <= floor:
            inside = [block for block in settled if hour <= block.time < hour + HOUR]
            if all(TX_COUNT in block.values for block in inside):
                total = sum(block.values[TX_COUNT] for block in inside)
                points[self._chain.hourly].append((hour, hour, total, len(inside)))
            self._open_hour += HOUR
        return points

    def _trim(self) -> None:
        spare, closed = len(self._blocks) - self._confirmations - _LEAST_KEPT, 0
        while closed < spare and self._blocks[closed].time < (self._open_hour or 0):
            closed += 1
        del self._blocks[:closed]
