import asyncio
import math
from functools import partial

import numpy as np
import pytest

from tests.service.running import START, eventually, running
from tests.service.sources.chains.harness import QUICK, SOURCES
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.models import Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup
from tickwatch.service.engine.statistics import track_record
from tickwatch.service.schema.ticks import POINT, PointBatch
from tickwatch.service.schema.times import iso
from tickwatch.service.simulator import Simulator
from tickwatch.service.simulator.chains.data import made_up_chains, read_blocks
from tickwatch.service.sources.chains.blocks import BITCOIN, ETHEREUM, Block
from tickwatch.service.sources.chains.confirmations import ConfirmationBuffer
from tickwatch.service.sources.chains.feed import ChainFeed
from tickwatch.service.sources.chains.options import ChainOptions

CHAINS = {"bitcoin": BITCOIN, "ethereum": ETHEREUM}


def feeds_of(simulator, chain):
    urls = {"ws_url": simulator.settings[f"{chain}_ws_url"], "rest_url": simulator.rest_url}
    return {chain: partial(ChainFeed, SOURCES[chain], ChainOptions(**urls, **QUICK))}


async def scored(service, chain, blocks):
    async def is_done():
        await asyncio.sleep(0.2)
        items = (await service.get("/v1/series", series=f"{chain}:block:*"))["items"]
        return iso(int(blocks["time"][-3])) in [item["last_time"] for item in items] and items

    return await eventually(is_done)


async def test_hourly_transactions_get_a_days_forecast_from_the_lstm(tmp_path):
    blocks = made_up_chains(0, START, START)["bitcoin"]
    async with (
        Simulator([], blocks={"bitcoin": blocks}, start=blocks["time"].max(), speed=1) as simulator,
        running(tmp_path, feeds=feeds_of(simulator, "bitcoin"), forecaster="lstm") as service,
    ):
        assert len(await scored(service, "bitcoin", blocks)) == 3
        forecast = await service.get("/v1/series/bitcoin:hourly:tx_count/forecast")
    assert (forecast["model"], len(forecast["steps"])) == ("lstm", 24)


@pytest.mark.parametrize(
    "name",
    [f"bitcoin-blocks-{month}" for month in ("2017-12", "2021-04", "2024-12")]
    + ["ethereum-blocks-2024-03"],
)
def test_real_blocks_keep_the_promised_rate(real_data, name):
    chain, blocks = read_blocks(real_data / "chain" / f"{name}.csv")
    buffer = ConfirmationBuffer(CHAINS[chain], 2, int(blocks["height"][0]))
    for height, time, *numbers in blocks.tolist():
        given = zip(blocks.dtype.names[2:], numbers, strict=True)
        values = {metric: value for metric, value in given if math.isfinite(value)}
        assert buffer.extend(Block(height, str(height), str(height - 1), time, values))
    points, _ = buffer.settle()
    names, rows = list(points), [row for own in points.values() for row in own]
    owners = np.repeat(np.arange(len(names)), [len(own) for own in points.values()])
    engine = Engine(Setup(EngineOptions(), Models(), None))
    engine.process(PointBatch(names, owners, np.array(rows, POINT)))
    assert len(names) >= 3
    for number, series in enumerate(names):
        record = track_record(series, engine.series()[number : number + 1])
        (rate,) = (r for r in record.alert_rates["lookout"] if r.promised == 1e-3)
        print(name, series, rate)
        assert rate.observations > 0.9 * len(blocks)
        assert 0.5e-3 <= rate.achieved <= 2e-3
