import json

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.service.running import running, until_heartbeat


async def test_resuming_gives_what_was_missed_and_then_the_live_stream(tmp_path, spiky):
    async with running(tmp_path, shards=2) as service:
        async with service.subscribe() as socket:
            cursor = json.loads(await socket.recv())["cursor"]
        for name in "ad":
            await service.push(name, spiky[:2000])
        async with service.subscribe(f"after={cursor}&type=alert") as socket:
            heard = await until_heartbeat(socket)
            missed = len(heard)
            await service.push("a", spiky[2000:], first=2000)
            stored = await service.alerts()
            heard += [json.loads(await socket.recv()) for _ in stored[missed:]]
    assert 10 <= missed < len(heard)
    assert [alert["id"] for alert in heard] == [alert["id"] for alert in stored]


async def test_filters(service, spiky):
    await service.push("a", spiky)
    await service.push("b", spiky)
    async with service.subscribe("after=0&series=*:b:*&direction=down&type=incident") as socket:
        heard = await until_heartbeat(socket)
    assert {(m["type"], m["direction"], *m["series"]) for m in heard} == {
        ("incident", "down", "custom:b:value")
    }
    assert {"opened", "resolved"} <= {message["change"] for message in heard}
    grave = await service.alerts(severity="warning")
    assert grave == [alert for alert in await service.alerts() if alert["severity"] != "info"]


async def test_pages_of_alerts_join_up(service, spiky):
    await service.push("a", spiky)
    everything, paged, after = await service.alerts(), [], "0"
    while after:
        page = await service.get("/v1/alerts", after=after, limit=3)
        paged, after = paged + page["items"], page["next"]
    assert paged == everything
    assert (await service.get("/v1/alerts", latest=True, limit=2))["items"] == everything[-2:]


async def test_a_hole_is_announced(tmp_path, spiky):
    async with running(tmp_path, max_events=10) as service, service.subscribe() as live:
        cursor = json.loads(await live.recv())["cursor"]
        await service.push("a", spiky)
        assert json.loads(await live.recv())["type"] == "gap"
        for after in (cursor, "abcdef_s0.1-0", f"{cursor[:6]}_s0.99999999999999-0"):
            async with service.subscribe(f"after={after}") as socket:
                assert json.loads(await socket.recv())["type"] == "gap"
            assert (await service.get("/v1/alerts", after=after))["gap"]


async def test_a_lagging_subscriber_is_dropped_and_can_resume(tmp_path, spiky):
    async with running(tmp_path, max_subscriber_lag=3) as service:
        async with service.subscribe("type=alert") as socket:
            heard = [json.loads(await socket.recv())]
            await service.push("a", spiky)
            with pytest.raises(ConnectionClosed, match="1013"):  # noqa: PT012
                while True:
                    heard.append(json.loads(await socket.recv()))
        async with service.subscribe(f"type=alert&after={heard[-1]['cursor']}") as socket:
            heard += await until_heartbeat(socket)
        assert heard[1:] == await service.alerts()


async def test_refusals(tmp_path):
    async with running(tmp_path, max_subscribers=1) as service:
        with pytest.raises(InvalidStatus, match="422") as refused:
            await service.subscribe("detector=radar")
        assert b"detector" in refused.value.response.body
        async with service.subscribe() as socket:
            with pytest.raises(InvalidStatus, match="429"):
                await service.subscribe()
            await socket.send("x" * 5000)
            await socket.wait_closed()
            assert socket.close_code == 1009
