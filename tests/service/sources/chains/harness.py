"""A chain's feed wired to a simulator, and the points that its blocks should give."""

import asyncio
from collections import defaultdict
from contextlib import asynccontextmanager

import numpy as np

from tests.service.sources.binance.harness import Sink, until
from tickwatch.service.schema.ticks import DAY, HOUR
from tickwatch.service.sources.chains.bitcoin import BitcoinSource
from tickwatch.service.sources.chains.ethereum import EthereumSource
from tickwatch.service.sources.chains.feed import ChainFeed
from tickwatch.service.sources.chains.options import ChainOptions

SOURCES = {"bitcoin": BitcoinSource, "ethereum": EthereumSource}
QUICK = {
    "confirmations": 2,
    "warm_up": 1000 * DAY,
    "request_interval": 0,
    "quiet_after": 0.2,
    "retry_pause": 0.01,
    "report_interval": 0.02,
    "min_backoff": 0.01,
    "max_backoff": 0.1,
}


class PointSink(Sink):
    """Keeps every point that it is given, so that a repeat shows."""

    def __init__(self):
        super().__init__()
        self.points = defaultdict(list)

    async def enroll(self, series, now):
        return {name: self.points[name][-1][0] for name in series if self.points[name]}

    async def append(self, batch):
        for owner, point in zip(batch.owners.tolist(), batch.rows.tolist(), strict=True):
            self.points[batch.series[owner]].append(point)

    def values(self, series):
        return [(order, value) for order, _, value, _ in self.points[series]]

    async def reaches(self, chain, height):
        for metric in ("gas_used",) if chain == "ethereum" else ("tx_count",):
            points = self.points[f"{chain}:block:{metric}"]
            await until(lambda: points and points[-1][0] >= height)  # noqa: B023

    def check(self, chain, blocks):
        """Every point equals the one computed directly, and none is missing between them."""
        for metric in ("tx_count", "fees", "gas_used", "base_fee"):
            if got := self.values(f"{chain}:block:{metric}"):
                span = blocks[(blocks["height"] >= got[0][0]) & (blocks["height"] <= got[-1][0])]
                assert got == span[~np.isnan(span[metric])][["height", metric]].tolist()
        hours = self.values(f"{chain}:hourly:tx_count")
        starts = range(hours[0][0], hours[-1][0] + 1, HOUR)
        sums = [(t, blocks["tx_count"][blocks["time"] // HOUR == t // HOUR].sum()) for t in starts]
        assert hours == [(time, total) for time, total in sums if not np.isnan(total)]
        return hours


@asynccontextmanager
async def following(simulator, chain, sink=None, **options):
    sink, settings = sink or PointSink(), simulator.settings
    addresses = {"ws_url": settings[f"{chain}_ws_url"], "rest_url": simulator.rest_url}
    chosen = ChainOptions(**{**addresses, **QUICK, **options})
    async with asyncio.TaskGroup() as tasks:
        feed = tasks.create_task(ChainFeed(SOURCES[chain], chosen, sink).run())
        yield sink
        feed.cancel()
