import asyncio
import json

import pytest
from typer.testing import CliRunner

from tests.service.notify.receiver import SECRET, receiving
from tests.service.running import MARKUP, eventually, running
from tickwatch.service.cli import app
from tickwatch.service.store import rules, silences

LOAD = "custom:load:value"


@pytest.fixture
async def service(tmp_path):
    async with running(tmp_path, shards=2) as started:
        await started.push("load", [100, 80, 100, 80, 100])
        yield started


async def made(service, route, **body):
    response = await service.http.post(f"/v1/{route}", json=body)
    assert response.status_code == 201, response.text
    return response.json()


async def test_a_rule_from_start_to_end(service):
    rule = await made(service, "rules", series="load", below=90, note=MARKUP)
    assert (rule["series"], rule["history"]["fired"]) == (LOAD, 2)
    fall = await made(service, "rules", series=LOAD, change=-0.1, within="1h")
    await service.push("load", [89, 90.5, 89], first=5)
    alerts = {alert["rule"]: alert for alert in await service.alerts(kind="rule")}
    assert len(await service.alerts(kind="rule")) == 2
    assert alerts[rule["id"]]["message"] == f"{LOAD} was 89. Your rule: {LOAD} below 90. {MARKUP}"
    assert "from 100 to 89" in alerts[fall["id"]]["message"]
    states = [
        (each["armed"], each["last_fired"]) for each in (await service.get("/v1/rules"))["items"]
    ]
    assert states == [(False, alerts[rule["id"]]["time"])] * 2
    for each, status in ((rule, 204), (fall, 204), (rule, 404)):
        assert (await service.http.delete(f"/v1/rules/{each['id']}")).status_code == status
    await service.push("load", [100, 50], first=8)
    assert len(await service.alerts(kind="rule")) == 2


async def test_bad_requests_and_limits(service, monkeypatch):
    monkeypatch.setattr(rules, "MAX_RULES", 1)
    monkeypatch.setattr(silences, "MAX_SILENCES", 1)
    await made(service, "rules", series=LOAD, above=1)
    await made(service, "silences", series=["*"], **{"for": "1h"})
    for route, body, status, cause in [
        ("rules", {"series": "laod", "below": 1}, 422, f"Did you mean {LOAD!r}"),
        ("rules", {"series": LOAD, "belw": 1}, 422, "Did you mean 'below'"),
        ("rules", {"series": "binance:AUSDT:price", "change": -5, "within": "1h"}, 422, "a share"),
        ("rules", {"series": "binance:AUSDT:prize", "below": 1}, 422, "only price, volume"),
        ("rules", {"series": "binance:AUSDT:price", "below": 1}, 409, "limit"),
        ("silences", {"for": "1h"}, 422, "Give `series`"),
        ("silences", {"series": ["*"], "for": "soon"}, 422, "length of time"),
        ("silences", {"series": ["*"], "for": "1h"}, 409, "limit"),
    ]:
        response = await service.http.post(f"/v1/{route}", json=body)
        assert (response.status_code, cause in response.text) == (status, True), response.text


async def test_slips_get_a_warning_and_the_same_answer(service):
    plain = await service.http.get("/v1/series?series=load")
    slipped = await service.http.get("/v1/series?series=load&limt=1")
    assert (slipped.content, "warning" in plain.headers) == (plain.content, False)
    assert "Did you mean 'limit'" in slipped.headers["warning"]
    assert LOAD in (await service.http.get("/v1/alerts?series=laod,é%0D%0A")).headers["warning"]
    async with service.subscribe("series=laod") as socket:
        assert LOAD in socket.response.headers["warning"]
    assert (await service.get("/v1/series/LOAD"))["id"] == LOAD
    assert len((await service.get("/v1/series/load/history", limit=2))["items"]) == 2
    missing = await service.http.get("/v1/series/laod/forecast")
    assert (missing.status_code, LOAD in missing.text) == (404, True)


async def test_commands(service):
    async def run(words):
        arguments = [*words.split(" "), "--url", service.service.url]
        done = await asyncio.to_thread(CliRunner().invoke, app, arguments)
        assert done.exit_code == 0, done.exception
        return done.stdout

    assert "fired 2 times" in await run("rules add load --change -15% --within 1m --note a\x1b[2J")
    silence = json.loads(await run("silences add load --for 2h --json"))
    await service.push("load", [50], first=5)
    assert "(silenced) custom:load:value fell 50" in await run("alerts load --kind rule")
    assert (await run("rules list")).endswith("a [2J\n")
    assert silence["id"] in await run("silences list")
    await run(f"silences remove {silence['id']}")
    assert await run("silences list") == "No silences.\n"
    assert await run("watchlist add sol/usdt") == "Added binance:SOLUSDT: pending.\n"
    assert "binance:SOLUSDT" in await run("watchlist list")
    await run("watchlist remove sol")
    assert json.loads(await run("watchlist list --json")) == {"items": [], "removed": []}


async def test_a_read_only_key_cannot_write(tmp_path):
    async with running(tmp_path, read_only_api_keys="reader") as service:
        service.http.headers["X-API-Key"] = "reader"
        writes = ["POST rules", "POST silences", "PUT watchlist/sol"]
        for write in [*writes, "DELETE rules/a", "DELETE silences/a", "DELETE watchlist/sol"]:
            method, path = write.split()
            assert (await service.http.request(method, f"/v1/{path}")).status_code == 403
            assert (await service.get(f"/v1/{path.partition('/')[0]}"))["items"] == []


async def test_a_rule_reaches_the_targets_that_are_not_silenced(tmp_path):
    with receiving() as phone, receiving() as desk:
        targets = [{"url": phone.url, "name": "phone"}, {"url": desk.url, "budget": 0}]
        configured = [{"series": LOAD, "below": 90}]
        async with running(
            tmp_path, notify=targets, webhook_secret=SECRET, rules=configured
        ) as service:
            await made(service, "silences", target="phone", series=["load"], **{"for": "1h"})
            await made(service, "rules", series="custom:other:value", above=0)
            await service.push("load", [80])
            await service.push("other", [1])
            await desk.until(lambda: len(desk.requests) == 2 and phone.requests)
            assert [body["data"]["series"] for body in phone.webhooks()] == ["custom:other:value"]


async def test_rules_follow_the_settings_and_outlive_a_lost_checkpoint(tmp_path):
    kept, dropped = {"series": LOAD, "below": 90}, {"series": LOAD, "below": 85}
    async with running(tmp_path, rules=[kept, dropped]) as service:
        await service.push("load", [80])
        first = (await service.get("/v1/rules"))["items"][0]
        assert (await service.http.delete(f"/v1/rules/{first['id']}")).status_code == 409
    async with running(tmp_path, rules=[kept]) as service:
        await service.push("load", [80], first=1)
        (rule,) = (await service.get("/v1/rules"))["items"]
        assert (rule["below"], rule["armed"], len(await service.alerts(kind="rule"))) == (
            90,
            False,
            2,
        )
    async with running(tmp_path, rules=[kept]) as service:
        store = service.service.store
        shard = store.shards.of(LOAD)
        await service.push("load", [100], first=2)
        await store.redis.delete(shard.key("checkpoint"))
        await store.redis.xtrim(shard.key("log"), 0, approximate=False)
        await store.redis.hincrby(shard.key("status"), "version")
        await service.push("load", [100], first=3)
        await eventually(service.is_idle)
        await service.push("load", [80], first=4)
        assert len(await service.alerts(kind="rule")) == 3
