from tests.processes import RedisServer, free_port
from tests.service.notify.receiver import SECRET, receiving
from tests.service.running import START, eventful_market, simulator_of
from tickwatch.service.runtime.doctor import Doctor
from tickwatch.service.settings import Settings
from tickwatch.service.simulator import Simulator
from tickwatch.service.simulator.chains.data import made_up_chains
from tickwatch.service.store.keys import META


async def examine(*, send=False, **settings):
    checks = await Doctor(Settings(webhook_secret=SECRET, **settings), seconds=60, send=send).run()
    return {check.subject: (check.result, check.text) for check in checks}


async def test_a_working_setup_with_a_slip_and_a_wrong_clock(tmp_path):
    async with simulator_of(eventful_market(1)) as simulator:
        with receiving() as phone:
            target = {"url": phone.url, "name": "phone", "series": "DEMOAUSTD"}
            found = await examine(**simulator.settings, data_dir=tmp_path, notify=[target])
    assert [found[name][0] for name in ("redis", "feed binance", "target phone")] == ["ok"] * 3
    assert "Did you mean 'binance:DEMOAUSDT:price'" in found["settings"][1]
    assert "ahead of binance" in found["clock"][1]
    assert (phone.requests, list(tmp_path.iterdir())) == ([], [])


async def test_each_chain_of_the_settings_is_tried(tmp_path):
    blocks = made_up_chains(0, START, START)
    start = min(rows["time"].max() for rows in blocks.values())
    async with Simulator([], blocks=blocks, start=start, speed=1) as simulator:
        found = await examine(**simulator.settings, data_dir=tmp_path)
    assert [found[f"feed {chain}"][0] for chain in blocks] == ["ok", "ok"], found


async def test_each_fault_names_what_to_change(tmp_path):
    nowhere = f"127.0.0.1:{free_port()}"
    urls = {"binance_ws_url": f"ws://{nowhere}", "binance_rest_url": f"http://{nowhere}"}
    target = {"url": f"http://{nowhere}/t0ken", "name": "dead"}
    found = await examine(
        **urls, chains="none", redis_url=f"redis://:pw1@{nowhere}", notify=[target]
    )
    for subject, remedy in [
        ("redis", "TICKWATCH_REDIS_URL"),
        ("feed binance", "TICKWATCH_BINANCE_"),
        ("target dead", "host and port"),
    ]:
        assert (found[subject][0], remedy in found[subject][1]) == ("error", True)
    assert not any(secret in str(found) for secret in ("t0ken", "pw1"))

    with RedisServer(tmp_path) as redis, receiving() as phone:
        await redis.ask("HSET", META, "shards", 4)
        phone.status, target = 401, {"url": phone.url, "name": "phone"}
        found = await examine(
            send=True, symbols="none", chains="none", redis_url=redis.url, notify=[target]
        )
    assert "TICKWATCH_SHARDS" in found["redis"][1]
    assert "401" in found["target phone"][1]
