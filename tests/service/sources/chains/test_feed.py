import asyncio
from dataclasses import replace

import numpy as np
import pytest

from tests.service.sources.binance.harness import START, until
from tests.service.sources.chains.harness import SOURCES, PointSink, following
from tickwatch.service.schema.ticks import DAY, HOUR
from tickwatch.service.simulator import Simulator
from tickwatch.service.simulator.chains.data import made_up_chains, read_blocks
from tickwatch.service.simulator.chains.node import random_chain_faults

both = pytest.mark.parametrize("chain", ["bitcoin", "ethereum"])


def made_up(chain):
    """1,000 blocks before START, and about as many after."""
    blocks = made_up_chains(0, START, START + 8 * DAY)[chain]
    at = int(np.argmax(blocks["time"] > START))
    return blocks[at - 1000 : at + 1000]


def simulator_of(chain, blocks, *, start=START, seconds=3):
    speed = (blocks["time"][-1] - start) / 1000 / seconds
    return Simulator([], blocks={chain: blocks}, start=int(start), speed=speed, paused=True)


async def mine(simulator, chain, count=1):
    node = simulator.nodes[chain]
    for _ in range(count):
        tip = node.tip
        while node.tip == tip:
            simulator.clock.advance(1000)
        await asyncio.sleep(0.05)


async def play_with_faults(chain, blocks, seconds):
    faults = []

    async def inject(node):
        async for name in random_chain_faults(node, seed=1, interval=seconds / 40):
            faults.append(name)

    start = blocks["time"][len(blocks) // 4]
    simulator = simulator_of(chain, blocks, start=start, seconds=seconds)
    async with simulator, following(simulator, chain) as sink:
        await sink.reaches(chain, simulator.nodes[chain].tip - 2)
        injector = asyncio.create_task(inject(simulator.nodes[chain]))
        simulator.clock.resume()
        await simulator.finished()
        await until(lambda: len(faults) >= 9)  # Every kind, however slow the machine.
        injector.cancel()
        await sink.reaches(chain, blocks["height"][-3])
    assert any("reorg" in fault for fault in faults)
    assert "dropped connections" in faults
    return sink


@both
async def test_random_faults_change_nothing(chain):
    sink = await play_with_faults(chain, blocks := made_up(chain), 3)
    assert len(sink.check(chain, blocks)) >= 5


@pytest.mark.parametrize("name", ["bitcoin-blocks-2017-12", "ethereum-blocks-2025-07"])
async def test_real_blocks_give_the_sums_computed_directly(real_data, name):
    chain, blocks = read_blocks(real_data / "chain" / f"{name}.csv")
    sink = await play_with_faults(chain, blocks, 4)
    assert len(sink.check(chain, blocks)) >= np.ptp(blocks["time"]) // HOUR - 6


@both
async def test_an_orphan_is_never_counted(chain, caplog):
    blocks = made_up(chain)
    caplog.set_level("INFO")
    async with simulator_of(chain, blocks) as simulator, following(simulator, chain) as sink:
        node = simulator.nodes[chain]
        await sink.reaches(chain, node.tip - 2)
        node.reorg(2)
        while "was orphaned" not in caplog.text:
            await mine(simulator, chain)
            await sink.reaches(chain, node.tip - 2)
        simulator.clock.advance(100 * DAY)
        await sink.reaches(chain, blocks["height"][-3])
    sink.check(chain, blocks)


async def test_a_reorg_deeper_than_the_confirmations_still_leaves_the_hours_right(caplog):
    blocks = made_up("bitcoin")
    async with (
        simulator_of("bitcoin", blocks) as simulator,
        following(simulator, "bitcoin", confirmations=0) as sink,
    ):
        node = simulator.nodes["bitcoin"]
        node.reorg(2)
        await mine(simulator, "bitcoin")
        await sink.reaches("bitcoin", node.tip)
        simulator.clock.advance(100 * DAY)
        await sink.reaches("bitcoin", blocks["height"][-1])
    assert "after it had been scored" in caplog.text
    for series in ("bitcoin:block:tx_count", "bitcoin:block:fees"):
        del sink.points[series]
    sink.check("bitcoin", blocks)


@both
async def test_a_restart_resumes_without_a_hole_or_a_repeat(chain):
    blocks, warm_up = made_up(chain), 12 * HOUR if chain == "bitcoin" else 2 * HOUR
    async with simulator_of(chain, blocks) as simulator:
        async with following(simulator, chain, warm_up=warm_up) as sink:
            await sink.reaches(chain, simulator.nodes[chain].tip - 2)
        assert 60 < len(sink.points[f"{chain}:block:tx_count"]) < 1000
        simulator.clock.advance(100 * DAY)
        async with following(simulator, chain, sink, warm_up=0):
            await sink.reaches(chain, blocks["height"][-3])
    sink.check(chain, blocks)


async def test_an_empty_hour_is_zero_and_a_missed_one_is_unknown():
    blocks = made_up("bitcoin").copy()
    blocks["time"][500:] += 3 * HOUR
    async with simulator_of("bitcoin", blocks) as simulator:
        async with following(simulator, "bitcoin") as sink:
            await sink.reaches("bitcoin", simulator.nodes["bitcoin"].tip - 2)
        early = sink.check("bitcoin", blocks)
        simulator.clock.advance(100 * DAY)
        async with following(simulator, "bitcoin", sink, warm_up=0, longest_catch_up=DAY):
            await sink.reaches("bitcoin", blocks["height"][-3])
    assert [total for _, total in early].count(0) >= 2
    resumed = sink.values("bitcoin:hourly:tx_count")[len(early) :]
    assert resumed[0][0] > early[-1][0] + 4 * DAY
    for time, total in resumed:
        assert total == blocks["tx_count"][blocks["time"] // HOUR == time // HOUR].sum()
    intervals = dict(sink.values("bitcoin:block:interval"))
    gaps = dict(zip(blocks["height"][1:].tolist(), np.diff(blocks["time"]) / 1000, strict=True))
    assert intervals.items() <= gaps.items()
    assert min(intervals.values()) < 0


async def test_a_count_that_is_unknown_is_not_zero():
    blocks = made_up("ethereum").copy()
    blocks["tx_count"][900] = np.nan
    sink = await play_with_faults("ethereum", blocks, 2)
    hours = dict(sink.check("ethereum", blocks))
    assert blocks["time"][900] // HOUR * HOUR not in hours


async def test_a_key_in_the_url_stays_out_of_logs_and_status(caplog):
    async with simulator_of("ethereum", made_up("ethereum")) as simulator:
        simulator.nodes["ethereum"].refusals = 10**6
        url = simulator.settings["ethereum_ws_url"] + "/s3cr3tk3y"
        async with following(simulator, "ethereum", ws_url=url, refusal_patience=0.1) as sink:
            status = await sink.status("down", saying="rate limit")
    assert "rate limit" in caplog.text
    assert "s3cr3tk3y" not in status.detail + caplog.text


async def test_another_chain_is_refused():
    async with simulator_of("ethereum", made_up("ethereum")) as simulator:
        simulator.sites["ethereum"].chain_id = 137
        async with following(simulator, "ethereum") as sink:
            await sink.status("down", saying="chain 137")
    assert not any(sink.points.values())


async def test_a_sparse_feed_is_left_alone():
    async with (
        simulator_of("bitcoin", made_up("bitcoin")) as simulator,
        following(simulator, "bitcoin", ping_interval=0.02, quiet_after=0.02) as sink,
    ):
        calls = simulator.nodes["bitcoin"].calls
        await sink.status("live")
        asked = calls["rest"]
        await until(lambda: calls["rest"] > asked + 10)
    assert calls["websocket"] == 1


@pytest.mark.parametrize(("chain", "ration"), [("bitcoin", 20), ("ethereum", 60)])
async def test_a_provider_that_rations_slows_the_warm_up_and_costs_no_block(chain, ration):
    blocks = made_up(chain)[500:1050]
    async with simulator_of(chain, blocks) as simulator:
        node = simulator.nodes[chain]
        node.ration, node.ration_window = ration, 0.5
        node.refusals = 10**6 if chain == "ethereum" else 2
        async with following(simulator, chain, retry_pause=0.1) as sink:
            if chain == "ethereum":
                await until(lambda: any("been slowed" in each.detail for each in sink.statuses))
                node.refusals = 0
            await sink.reaches(chain, node.tip - 2)
    heights = [height for height, _ in sink.values(f"{chain}:block:tx_count")]
    assert heights == list(range(node.first, node.tip - 1))
    if chain == "ethereum":
        assert {status.reconnects for status in sink.statuses} == {0}
        assert node.calls["refused"] < len(heights) / 4


@pytest.mark.parametrize("code", [4444, -32602])
async def test_a_provider_without_old_blocks_is_followed_from_what_it_has(code, caplog):
    blocks = made_up("ethereum")
    async with simulator_of("ethereum", blocks) as simulator:
        node = simulator.nodes["ethereum"]
        node.kept_blocks, node.old_block_code = 128, code
        async with following(simulator, "ethereum") as sink:
            first, tip = node.oldest, node.tip
            await sink.reaches("ethereum", tip - 2)
            await sink.status("live", saying=f"no block before {first:,}")
            simulator.clock.advance(2 * HOUR)  # An outage that outlasts the provider's memory.
            await sink.reaches("ethereum", node.tip - 2)
            await sink.status("live", saying=f"{tip - 1:,} to {node.oldest - 1:,} are out of reach")
    heights = [height for height, _ in sink.values("ethereum:block:tx_count")]
    assert heights == [*range(first, tip - 1), *range(node.oldest, node.tip - 1)]
    assert not sink.points["ethereum:hourly:tx_count"]  # No hour was seen whole.
    assert "no block before" in caplog.text


async def test_the_warm_up_overtakes_an_oldest_block_that_keeps_moving():
    async with simulator_of("ethereum", made_up("ethereum")) as simulator:
        node = simulator.nodes["ethereum"]
        node.kept_blocks = 128
        count_request = node.refuses
        node.refuses = lambda: simulator.clock.advance(4_000) or count_request()
        async with following(simulator, "ethereum") as sink:
            await until(lambda: sink.points["ethereum:block:tx_count"])
            first = sink.values("ethereum:block:tx_count")[0][0]
            await sink.status(saying=f"no block before {first:,}")
    assert first < node.first + 1_500  # Before the data end and the oldest block stands still.


@both
async def test_garbage_and_odd_fields_cost_only_the_values_they_spoil(chain):
    blocks = made_up(chain)[900:1100]
    async with simulator_of(chain, blocks) as simulator:
        node = simulator.nodes[chain]
        node.odd_fields = True
        async with following(simulator, chain, quiet_after=60) as sink:
            await sink.reaches(chain, node.tip - 2)
            node.send_garbage()
            await mine(simulator, chain, 2)
            await sink.reaches(chain, node.tip - 2)
    expected = blocks[blocks["height"] <= node.tip - 2][["height", "tx_count"]].tolist()
    assert sink.values(f"{chain}:block:tx_count") == expected
    assert not sink.points["bitcoin:block:fees"] + sink.points["ethereum:block:base_fee"]
    assert {status.reconnects for status in sink.statuses} == {0}


@both
async def test_a_block_that_is_never_readable_leaves_a_gap_and_the_feed_goes_on(chain):
    blocks = made_up(chain)[900:1100]
    async with simulator_of(chain, blocks) as simulator:
        node = simulator.nodes[chain]
        bad, sound = node.tip - 20, node.block
        node.block = lambda at: (
            replace(sound(at), parent=None, seconds=-1) if at == bad else sound(at)
        )
        async with following(simulator, chain, warm_up=80 * SOURCES[chain].chain.spacing) as sink:
            await sink.reaches(chain, node.tip - 2)
            await sink.status("live", saying=f"to {bad:,} are out of reach")
    heights = [height for height, _ in sink.values(f"{chain}:block:tx_count")]
    assert heights[-19:] == [bad - 3, *range(bad + 1, node.tip - 1)]


async def test_a_spell_of_empty_replies_is_not_taken_for_lost_history():
    blocks = made_up("ethereum")[900:1100]
    async with simulator_of("ethereum", blocks) as simulator:
        node, sink = simulator.nodes["ethereum"], PointSink()

        async def enroll(series, now):  # Between reading the tip and seeking the first block.
            del sink.enroll
            node.empty_replies = 12
            return {}

        sink.enroll = enroll
        async with following(simulator, "ethereum", sink, warm_up=0):
            await sink.reaches("ethereum", node.tip - 2)
    first_time = sink.points["ethereum:block:tx_count"][0][1]
    assert first_time < START // HOUR * HOUR
