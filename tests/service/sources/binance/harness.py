"""A feed wired to a simulator, and a sink that holds the feed to its contract."""

import asyncio
from collections import defaultdict
from contextlib import asynccontextmanager

import numpy as np

from tickwatch.service.schema.ticks import DAY, MINUTE, PointBatch
from tickwatch.service.simulator import made_up_market
from tickwatch.service.sources.binance import BinanceFeed, BinanceOptions
from tickwatch.service.sources.sink import Choices

START = 1_700_000_040_000  # On a minute.
HISTORY = 10 * MINUTE

# The same rules, on shorter fuses.
QUICK = {
    "warm_up": HISTORY,
    "prime_hours": 0,
    "coalesce": 0.05,
    "min_silence": 0.3,
    "lag_tolerance": 0.1,
    "poll_interval": 0.02,
    "clock_interval": 0.1,
    "report_interval": 0.1,
    "connect_interval": 0.02,
    "handover_overlap": 0.1,
    "min_backoff": 0.02,
    "max_backoff": 0.2,
    "weight_probe_interval": 0.1,
}


def market(*, symbols=3, minutes=30, history=HISTORY):
    """Candles from `history` before START to `minutes` after it."""
    span = history + minutes * MINUTE
    return made_up_market(seed=1, end=START + minutes * MINUTE, days=span / DAY, symbols=symbols)


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


class Sink:
    """Keeps each symbol's bars as the engine does: one that is not the newest is ignored."""

    def __init__(self):
        self.bars = defaultdict(list)
        self.batches = []
        self.statuses = []
        self.ignored = 0
        self.watermark = -1
        self.primed = []  # Each symbol, its hours, and how many bars it had by then.
        self.enrolled = None
        self.points = defaultdict(list)
        self.evidence = []
        self.chosen = Choices()
        self.open_incidents = frozenset()

    async def choices(self, known=None):
        while self.chosen == known:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        return self.chosen

    async def in_incidents(self):
        return self.open_incidents

    async def enroll_readings(self, series, now):
        return {name: self.points[name][-1][0] for name in series if self.points[name]}

    async def add_evidence(self, positions):
        self.evidence += positions

    async def prime(self, hours):
        for number, symbol in enumerate(hours.symbols):
            self.primed.append((symbol, hours.rows[hours.owners == number], len(self.bars[symbol])))

    async def enroll(self, symbols, now):
        self.enrolled = sorted(symbols)
        return {symbol: self.bars[symbol][-1][0] for symbol in symbols if self.bars[symbol]}

    async def append(self, batch):
        if isinstance(batch, PointBatch):
            for owner, (_, time, value, _) in zip(batch.owners, batch.rows.tolist(), strict=True):
                self.points[batch.series[owner]].append((time, value))
            return
        self.batches.append(batch)
        for owner, bar in zip(batch.owners.tolist(), batch.rows.tolist(), strict=True):
            bars = self.bars[batch.symbols[owner]]
            if bars and bar[0] <= bars[-1][0]:
                self.ignored += 1
            else:
                bars.append(bar)
        self.watermark = max(self.watermark, batch.watermark or -1)

    async def report(self, status):
        self.statuses.append(status)

    async def status(self, state=None, *, saying=""):
        """Wait for the latest status to match."""

        def matches():
            status = self.statuses[-1] if self.statuses else None
            return status and state in (None, status.state) and saying in status.detail

        await until(matches)
        return self.statuses[-1]

    def last(self, symbol):
        return self.bars[symbol][-1][0] if self.bars[symbol] else -1

    async def gets_exactly(self, candles, *, before=None):
        for part in candles:
            rows = part.rows if before is None else part.rows[part.rows["time"] < before]
            await until(lambda: self.last(part.symbol) >= rows["time"][-1])  # noqa: B023
            np.testing.assert_array_equal(self.bars[part.symbol], rows.tolist())  # NaN equals NaN.


@asynccontextmanager
async def following(simulator, sink=None, *, base=QUICK, **options):
    """Run a feed of all the simulator's symbols. If it raises, so does the test."""
    sink = sink or Sink()
    addresses = {"ws_url": simulator.ws_url, "rest_url": simulator.rest_url}
    options = {**addresses, "symbols": simulator.faults.symbols, **base, **options}
    async with asyncio.TaskGroup() as tasks:
        feed = tasks.create_task(BinanceFeed(BinanceOptions(**options), sink).run())
        yield sink
        feed.cancel()
