import asyncio

from tests.processes import RedisServer
from tests.service.running import PRICE, START, eventful_market, eventually, running, simulator_of
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso
from tickwatch.service.store.keys import Shard


async def test_every_replica_forecasts_from_the_last_bar_however_far_behind_it_was(tmp_path):
    async def forecast_at(service, time):
        async def is_current():
            answer = await service.get(f"/v1/series/{PRICE}/forecast")
            return answer["as_of"] == iso(time) and answer["steps"]

        return await eventually(is_current)

    async def kept():
        return await redis.ask("HGET", Shard("m0").key("status"), "kept")

    with RedisServer(tmp_path) as redis:
        async with (
            simulator_of(eventful_market(2)) as simulator,
            running(tmp_path, simulator, redis_url=redis.url) as follower,
            running(tmp_path, redis_url=redis.url, only=["api"]) as idler,
        ):
            await follower.warm()
            simulator.clock.advance(10_000)
            last, trims = START - MINUTE, set()
            assert await forecast_at(idler, last) == await forecast_at(follower, last)
            # Until the log no longer has the entries that the idle replica lacks.
            while len(trims) < 4:
                simulator.clock.advance(31 * MINUTE)
                await follower.scored_through(last := last + 31 * MINUTE)
                steps = await forecast_at(follower, last)
                await asyncio.sleep(0.3)
                trims.add(await kept())
            simulator.clock.advance(MINUTE)
            latest = await forecast_at(follower, last + MINUTE)
            assert latest != steps
            assert await forecast_at(idler, last + MINUTE) == latest
