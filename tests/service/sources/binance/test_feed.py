"""The feed against a sound exchange."""

import asyncio

import numpy as np
import pytest

from tests.service.sources.binance.harness import START, Sink, following, market, until
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, Candles
from tickwatch.service.simulator import Limits, Simulator
from tickwatch.service.sources.files import read_candles


@pytest.mark.parametrize(("speed", "minutes"), [(60, 2), (600, 10), (6000, 150)])
async def test_every_bar_arrives_once_at_any_speed_with_default_options(speed, minutes):
    candles = market(minutes=minutes)
    async with (
        Simulator(candles, start=START, speed=speed) as simulator,
        following(simulator, base={}) as sink,
    ):
        await sink.gets_exactly(candles)
    assert sink.ignored == 0
    assert sink.watermark == START + (minutes - 1) * MINUTE


async def test_twenty_symbols_warm_up_time_major_within_one_minute_of_weight():
    candles = market(symbols=20, history=3 * DAY + HOUR)
    async with (
        Simulator(candles, start=START + 10_000, speed=1, paused=True) as simulator,
        following(simulator, warm_up=3 * DAY + HOUR, max_batch_rows=7_000) as sink,
    ):
        await sink.gets_exactly(candles, before=START)
        await sink.status("live")
    assert simulator.traffic.requests["/api/v3/klines"] == 20 * 5
    assert set(simulator.traffic.statuses) == {200}
    sealed = 0
    for batch in sink.batches:
        assert len(batch.rows) <= 7_000
        assert len(batch.symbols) == 20
        assert sealed < batch.rows["time"].min()
        assert batch.rows["time"].max() == batch.watermark
        sealed = batch.watermark
    progress = [status.progress for status in sink.statuses if status.state == "warming"]
    assert progress
    assert progress == sorted(progress)


async def test_a_live_minute_is_one_batch_and_needs_no_rest():
    candles = market(symbols=5)
    async with (
        Simulator(candles, start=START + 10_000, speed=1, paused=True) as simulator,
        following(simulator, coalesce=60) as sink,
    ):
        await sink.status("live")
        sink.batches.clear()
        simulator.traffic.requests.clear()
        simulator.clock.advance(MINUTE)
        await sink.gets_exactly(candles, before=START + MINUTE)
    assert [(len(batch.rows), batch.watermark) for batch in sink.batches] == [(5, START)]
    assert simulator.traffic.requests["/api/v3/klines"] == 0


async def test_many_symbols_are_spread_over_connections_in_paced_chunks():
    candles = market(symbols=30, minutes=1)
    limits = Limits(streams=16, message_bytes=150)
    options = {"streams_per_connection": 16, "max_subscribe_bytes": 150, "warm_up": 0}
    async with (
        Simulator(candles, start=START, speed=1, paused=True, limits=limits) as simulator,
        following(simulator, **options) as sink,
    ):
        await sink.status("live")
        simulator.clock.advance(MINUTE)
        await until(lambda: sink.watermark == START)
    assert sum(map(len, sink.bars.values())) == 30
    assert simulator.traffic.connections == 2
    assert not simulator.traffic.expulsions
    assert simulator.traffic.requests["/api/v3/klines"] == 0


async def test_a_connection_is_handed_over_while_it_is_still_open():
    candles = market(minutes=15)
    async with (
        Simulator(candles, start=START, speed=600, paused=True) as simulator,
        following(simulator, connection_lifetime=0.2) as sink,
    ):
        await sink.status("live")
        sink.statuses.clear()
        simulator.clock.resume()
        await sink.gets_exactly(candles)
        await until(lambda: sink.statuses[-1].reconnects >= 2)
    assert sink.ignored == 0
    assert "connecting" not in {status.state for status in sink.statuses}


async def test_a_new_feed_resumes_from_the_sink_and_a_cancelled_one_leaves_no_task():
    candles, sink = market(minutes=200), Sink()
    before = asyncio.all_tasks()
    async with Simulator(candles, start=START, speed=6000, paused=True) as simulator:
        async with following(simulator, sink):
            await sink.status("live")
        simulator.clock.resume()
        for lifetime in np.random.default_rng(0).uniform(0, 0.15, 8):
            async with following(simulator, sink):
                await asyncio.sleep(lifetime)
        async with following(simulator, sink):
            await sink.gets_exactly(candles)
    assert sink.ignored == 0
    await until(lambda: asyncio.all_tasks() <= before)


async def test_two_feeds_share_one_sink():
    candles, sink = market(minutes=100), Sink()
    async with (
        Simulator(candles, start=START, speed=6000, paused=True) as simulator,
        following(simulator, sink),
        following(simulator, sink),
    ):
        await until(lambda: simulator.traffic.connections >= 2)
        simulator.clock.resume()
        simulator.faults.drop_connections()
        await sink.gets_exactly(candles)
        await until(lambda: sink.ignored > 0)


async def test_a_stalled_sink_loses_nothing_even_past_what_the_feed_holds():
    candles, sink, store_is_up = market(minutes=60), Sink(), asyncio.Event()
    store = sink.append

    async def append(batch):
        await store_is_up.wait()
        await store(batch)

    sink.append = append
    async with (
        Simulator(candles, start=START, speed=6000, paused=True) as simulator,
        following(simulator, sink, max_held_bars=5),
    ):
        await sink.status("warming")
        simulator.clock.resume()
        await simulator.finished()
        store_is_up.set()
        await sink.gets_exactly(candles)


async def test_progress_shows_while_the_sink_is_never_idle():
    candles, sink, turns = market(), Sink(), asyncio.Semaphore(4)
    store = sink.append

    async def append(batch):
        await turns.acquire()
        await store(batch)

    sink.append = append
    async with (
        Simulator(candles, start=START + 10_000, speed=1, paused=True) as simulator,
        following(simulator, sink, max_batch_rows=3),
    ):
        await until(lambda: sink.statuses and sink.statuses[-1].progress == 0.4)


async def test_a_symbol_listed_during_the_warm_up_starts_at_its_first_bar():
    old, new = market(symbols=2, history=HOUR, minutes=5)
    candles = [old, Candles(new.symbol, MINUTE, new.rows[45:])]
    async with (
        Simulator(candles, start=START, speed=600) as simulator,
        following(simulator, warm_up=DAY, page_rows=20) as sink,
    ):
        await sink.gets_exactly(candles)


async def test_real_candles_arrive_bit_for_bit(real_data):
    files = sorted((real_data / "basket-2021-05").iterdir())[:3]
    candles = [Candles(part.symbol, MINUTE, part.rows[:1500]) for part in read_candles(files)]
    start = int(candles[0].rows["time"][-100])
    async with (
        Simulator(candles, start=start, speed=6000) as simulator,
        following(simulator, warm_up=3 * DAY) as sink,
    ):
        await sink.gets_exactly(candles)
