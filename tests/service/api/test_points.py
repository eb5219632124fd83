import asyncio
from time import time as wall_time
from urllib.parse import quote

import numpy as np
import pytest

from tests.service.running import START, eventually, running
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso

POINTS = "/v1/series/custom:load:value/points"


async def test_a_young_series_says_how_far_it_is(service):
    await service.push("load", [1, 2, 3])
    series = await service.get("/v1/series/custom:load:value")
    refusal = await service.http.get("/v1/series/custom:load:value/forecast")
    assert (series["status"], refusal.status_code) == ("warming", 409)
    assert 0 < refusal.json()["progress"] == series["progress"] < 1


async def test_a_repeat_is_ignored(service):
    await service.push("load", [1, 2, 3])
    receipt = (await service.push("load", [2, 3, 4], first=1)).json()
    history = (await service.get("/v1/series/custom:load:value/history"))["items"]
    assert (receipt["accepted"], receipt["repeated"]) == (1, 2)
    assert [item["value"] for item in history] == [1, 2, 3, 4]


@pytest.mark.parametrize(("first", "cause"), [(-1, "late"), (1, "conflicts")])
async def test_a_late_or_conflicting_point_refuses_its_whole_request(service, first, cause):
    await service.push("load", [1, 2, 3])
    response = await service.push("load", [9] * 10, first=first)
    assert (response.status_code, cause in response.json()["detail"]) == (409, True)
    assert (await service.get("/v1/series/custom:load:value"))["observations"] == 3


async def test_racing_requests_count_each_point_once(service):
    responses = await asyncio.gather(*(service.push("load", range(50)) for _ in range(8)))
    assert sorted(response.json()["accepted"] for response in responses) == [0] * 7 + [50]


async def test_months_stay_months(service):
    months = [f"{year}-{month:02}-01" for year in range(2015, 2021) for month in range(1, 13)]
    points = [{"time": time, "value": k % 12 + k / 7} for k, time in enumerate(months)]
    await service.http.post(POINTS, json=points)
    await service.push("other", [1])  # Returns once all before it is scored.
    forecast = await service.get("/v1/series/custom:load:value/forecast", horizon=3)
    assert [step["time"][:10] for step in forecast["steps"]] == [
        "2021-01-01",
        "2021-02-01",
        "2021-03-01",
    ]
    assert forecast["stale"]


@pytest.mark.parametrize("name", ["<b>a/b</b>", "{m0}:x", "Zoë's ?#%"])
async def test_any_name_stays_itself(service, name):
    await service.push(name, [1, 2])
    path = f"/v1/series/{quote(f'custom:{name}:value', safe='')}"
    assert (await service.get(path))["id"] == f"custom:{name}:value"
    assert len((await service.get(f"{path}/history"))["items"]) == 2


async def test_a_deleted_series_can_start_again(service):
    await service.push("load", [1, 2, 3])
    assert (await service.http.delete("/v1/series/custom:load:value")).status_code == 204
    assert (await service.http.get("/v1/series/custom:load:value")).status_code == 404
    await service.push("load", [7])
    history = (await service.get("/v1/series/custom:load:value/history"))["items"]
    assert [item["value"] for item in history] == [7]


async def test_bad_bodies_and_limits(tmp_path):
    point = f'{{"time": "{iso(START)}", "value": 1}}'.encode()
    cases = [
        (b"", 422, "JSON"),
        (b"\xff\xfe", 422, "JSON"),
        (b"[" * 5000, 422, "Expected `object`"),
        (b'[{"time": "2024-01-01", "value": NaN}]', 422, "JSON"),
        (b'[{"time": "2024-01-01", "value": 1e200}]', 422, "beyond"),
        (b'[{"time": "soon", "value": 1}]', 422, "ISO 8601"),
        (b"[" + b",".join([point] * 4) + b"]", 413, "MAX_POINTS"),
        (b" " * 10_001, 413, "MAX_BODY_BYTES"),
    ]
    limits = {"max_points": 3, "max_body_bytes": 10_000, "max_custom_series": 1}
    async with running(tmp_path, **limits) as service:
        for body, status, cause in cases:
            response = await service.http.post(POINTS, content=body)
            assert (response.status_code, cause in response.text) == (status, True), body[:50]
        market = await service.http.post("/v1/series/binance:A:price/points", json=[])
        assert "custom:NAME:value" in market.text
        assert (await service.push("one", [1])).status_code == 200
        assert "MAX_CUSTOM_SERIES" in (await service.push("two", [1])).text


@pytest.mark.parametrize("time", ["2090-01-01T00:00:00Z", "9999-12-31T23:59:59Z"])
async def test_a_point_far_ahead_is_refused_and_locks_nothing_out(service, time):
    await service.push("ahead", [1, 2])
    path = "/v1/series/custom:ahead:value"
    response = await service.http.post(f"{path}/points", json=[{"time": time, "value": 1}])
    assert (response.status_code, "over a day ahead" in response.text) == (422, True)
    await service.push("ahead", [3], first=2)
    assert [row["value"] for row in (await service.get(f"{path}/history"))["items"]] == [1, 2, 3]


async def test_points_taken_back_leave_no_trace_in_the_forecast(service, spiky):
    path, good = "/v1/series/custom:slip:value", spiky[:1100]
    await service.push("slip", good)
    before, alerts = await service.get(f"{path}/forecast"), await service.alerts()
    await service.push("slip", [1e6] * 50, first=5000)
    wrong = len(await service.alerts()) - len(alerts)
    response = await service.http.delete(
        f"{path}/points", params={"from": iso(START + 1100 * MINUTE)}
    )
    assert response.status_code == 204
    await eventually(service.is_idle)
    after = await service.get(f"{path}/forecast")
    assert after["as_of"] == before["as_of"]
    assert after["steps"][0]["quantiles"] == pytest.approx(before["steps"][0]["quantiles"], 1e-3)
    assert len(await service.alerts()) == len(alerts) + wrong
    assert (await service.push("slip", [100], first=1100)).json()["accepted"] == 1
    assert len((await service.get(f"{path}/history", limit=5000))["items"]) == 1101

    assert (await service.http.delete(f"{path}/points?from=1970-01-01")).status_code == 204
    assert (await service.http.delete(f"{path}/points?from=1970-01-01")).status_code == 404


async def test_concurrent_pushes_cannot_pass_the_limit_on_series(tmp_path):
    async with running(tmp_path, max_custom_series=3, shards=2) as service:
        responses = await asyncio.gather(*(service.push(f"s{k}", [1]) for k in range(12)))
        made = [k for k, response in enumerate(responses) if response.is_success]
        assert len(made) == 3
        await service.http.delete(f"/v1/series/custom:s{made[0]}:value")
        assert (await service.push("another", [1])).is_success


async def test_a_series_keeps_its_time_zone_and_has_steps_only_on_its_days(service):
    days = np.busday_offset("2024-01-22", np.arange(50))
    points = [{"time": str(day), "value": k % 7} for k, day in enumerate(days)]
    refusal = await service.http.post(POINTS, json=points, params={"timezone": "../Berlin"})
    assert (refusal.status_code, "time zone" in refusal.json()["detail"]) == (422, True)
    await service.http.post(POINTS, json=points, params={"timezone": "Europe/Berlin"})
    await service.http.delete(POINTS, params={"from": "2024-03-28T12:00:00Z"})
    steps = (await service.get("/v1/series/custom:load:value/forecast", horizon=2))["steps"]
    assert [step["time"] for step in steps] == ["2024-03-28T23:00:00Z", "2024-03-31T22:00:00Z"]


async def test_a_series_that_stops_is_silent_until_its_next_point(service, monkeypatch):
    monkeypatch.setattr("tickwatch.service.runtime.overdue._LEAST_PATIENCE", 0)
    monkeypatch.setattr("tickwatch.service.runtime.shard_worker._LOOK_EVERY", 0)
    monkeypatch.setattr("tickwatch.service.runtime.shard_worker.LONGEST_WAIT", 0.1)
    now = int(1000 * wall_time())
    points = [{"time": iso(now + 50 * k), "value": k % 7} for k in range(-30, 1)]
    await service.http.post(POINTS, json=points[:-1])
    async with asyncio.timeout(30):
        while not (await service.get("/v1/incidents", kind="silent"))["items"]:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    monkeypatch.undo()
    await service.http.post(POINTS, json=points[-1:])
    (incident,) = (await service.get("/v1/incidents", kind="silent"))["items"]
    assert (incident["status"], incident["alert_count"]) == ("resolved", 1)
