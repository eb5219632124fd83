"""What the scorer does when a tick, or Redis, will not go along."""

import numpy as np
import pytest

from tests.processes import RedisServer
from tests.service.notify.receiver import SECRET, receiving
from tests.service.running import PRICE, START, eventful_market, eventually, running, simulator_of
from tickwatch.service.engine import stages
from tickwatch.service.engine.stage import Stage
from tickwatch.service.schema.ticks import HOUR, MINUTE, POINT, PointBatch
from tickwatch.service.schema.times import iso, parse_time
from tickwatch.service.store import entries, history
from tickwatch.service.store.checkpoint import read_checkpoint
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.log import Log
from tickwatch.service.store.replica import Replica

POISON = 666.0


class Fragile(Stage):
    name, metrics, inputs = "fragile", ("", "volume"), ("value",)

    def step(self, states, rows, inputs):
        if POISON in inputs["value"]:
            raise ArithmeticError("poisoned")
        return {}


@pytest.fixture
def fragile(monkeypatch):
    monkeypatch.setattr(stages, "STAGES", [*stages.STAGES, Fragile])


async def values(service, series):
    rows = await service.get(f"/v1/series/{series}/history", limit=10_000)
    return {row["time"]: row["value"] for row in rows["items"]}


async def test_points_that_fail_are_kept_counted_and_told_and_can_be_sent_again(tmp_path, fragile):
    async with running(tmp_path) as service:
        await service.push("a", [1, 2])
        refused = await service.push("a", [3, POISON], first=2)
        if refused.status_code == 200:  # A first run compiles, and outlasts the request's patience.
            refused = await service.push("a", [3, POISON], first=2)
        assert refused.status_code == 500
        assert "ArithmeticError: poisoned" in refused.json()["detail"]
        assert (await service.push("a", [3, 4], first=2)).json()["accepted"] == 2
        assert list((await values(service, "custom:a:value")).values()) == [1, 2, 3, 4]
        kept, *_ = (await Log(service.service.store, Shard("s0")).set_aside("-", "+")).values()
        assert entries.decode(kept.entry).rows["value"].tolist() == [3, POISON]
        assert 'set_aside_entries{shard="s0"} 0' not in (await service.http.get("/metrics")).text


async def test_a_candle_that_fails_costs_no_other_coin_its_bar(tmp_path, fragile):
    market = eventful_market()
    market[0].rows["volume"][market[0].rows["time"] == START + MINUTE] = POISON
    async with simulator_of(market) as simulator, running(tmp_path, simulator) as service:
        await service.warm()
        for minute in range(3):
            simulator.clock.advance(MINUTE + 1000)
            await eventually(lambda at=START + minute * MINUTE: has_reached(service, at))
        await service.scored_through(START + 2 * MINUTE)
        ours, other = [await values(service, s) for s in (PRICE, "binance:DEMOBUSDT:price")]
        assert other.keys() - ours.keys() == {iso(START + MINUTE)}
        assert (await service.get(f"/v1/series/{PRICE}/forecast"))["as_of"] == max(other)


async def has_reached(service, time):
    return (await service.get("/v1/series/binance:DEMOBUSDT:price"))["last_time"] == iso(time)


async def fill_after_an_entry(service):
    # In one step, so that the entry is accepted and its commit finds Redis full.
    async with service.service.store.redis.pipeline() as pipeline:
        batch = PointBatch(["custom:a:value"], np.zeros(1, int), np.ones(1, POINT))
        pipeline.xadd(Shard("s0").key("log"), {"entry": entries.encode(batch)})
        pipeline.hincrby(Shard("s0").key("status"), "waiting", 1)
        await pipeline.config_set("maxmemory", 1).execute()


async def test_a_refused_commit_shows_in_readiness_metrics_and_a_notification(tmp_path):
    with RedisServer(tmp_path) as redis, receiving() as receiver:
        async with running(tmp_path, redis_url=redis.url) as service:
            await service.push("a", [1])  # A first run compiles, which would count as a stall.
        shared = {"redis_url": redis.url, "notify": receiver.url, "silent_after_seconds": 1}
        async with running(tmp_path, webhook_secret=SECRET, **shared) as service:
            await service.push("a", [2], first=1)
            await fill_after_an_entry(service)

            async def names_the_cause():
                response = await service.http.get("/readyz")
                return response.status_code == 503 and "maxmemory" in response.text

            await eventually(names_the_cause)
            await receiver.until(lambda: "Shard s0 has scored nothing" in str(receiver.bodies()))
            metrics = (await service.http.get("/metrics")).text
            assert 'tickwatch_scoring_stalled{shard="s0"} 1.0' in metrics

            await redis.ask("CONFIG", "SET", "maxmemory", 0)
            await receiver.until(lambda: receiver.bodies()[-1]["type"] == "feed.recovered")
            await service.get("/readyz")


async def test_old_catch_up_is_stored_and_not_sent(tmp_path):
    async with simulator_of(eventful_market()) as simulator:
        async with running(tmp_path, simulator) as service:
            await service.warm()
        simulator.clock.advance(5 * HOUR + 30_000)
        async with running(tmp_path, simulator, catch_up_hours=2) as service:
            await service.warm()
            later = [a for a in await service.alerts() if parse_time(a["time"]) >= START]
    is_old = [parse_time(alert["time"]) + MINUTE <= START + 3 * HOUR for alert in later]
    assert [alert["backfilled"] for alert in later] == is_old
    assert {*is_old} == {True, False}


async def test_points_can_be_sent_again_when_their_whole_entry_was_set_aside(tmp_path, monkeypatch):
    async with running(tmp_path) as service:
        await service.push("a", [1, 2])
        with monkeypatch.context() as patch:
            patch.setattr(history, "pack", lambda scores: 1 / 0)
            assert (await service.push("a", [3], first=2)).status_code == 500
        assert (await service.push("a", [3], first=2)).json().get("accepted") == 1


async def test_a_scorer_waits_for_room_in_redis_without_loading_its_state(tmp_path, monkeypatch):
    loads, restore = [], Replica.restore
    with RedisServer(tmp_path) as redis:
        async with running(tmp_path, redis_url=redis.url) as service:
            await service.push("a", [1])
            monkeypatch.setattr(Replica, "restore", lambda *own: loads.append(1) or restore(*own))
            await fill_after_an_entry(service)

            async def has_tried_often():
                errors = await service.service.store.redis.info("commandstats")
                tries = [errors.get(f"cmdstat_{name}", {}) for name in ("eval", "evalsha")]
                return sum(each.get("rejected_calls", 0) for each in tries) >= 4

            await eventually(has_tried_often)
            assert not loads
            await redis.ask("CONFIG", "SET", "maxmemory", 0)
            await eventually(service.is_idle)


class Counting(Fragile):
    name, state = "counting", np.dtype([("seen", "i8")])

    def step(self, states, rows, inputs):
        np.add.at(states["seen"], rows, 1)
        return super().step(states, rows, inputs)


async def test_history_that_fails_a_rebuild_costs_that_series_that_stage(tmp_path, monkeypatch):
    async with running(tmp_path) as service:
        await service.push("a", [1, POISON])
        await service.push("b", [1, 2])
    monkeypatch.setattr(stages, "STAGES", [*stages.STAGES, Counting])
    async with running(tmp_path) as service:

        async def rebuilt():
            parts = (await read_checkpoint(service.service.store, Shard("s0"))).parts
            return next((part for part in parts if part.key == "counting:"), None)

        part = await eventually(rebuilt)
        seen = dict(zip(part.owners, part.rows["seen"], strict=True))
        assert seen == {"custom:a:value": 0, "custom:b:value": 2}
        assert (await service.push("a", [3], first=2)).json()["accepted"] == 1
