import asyncio
import json

import msgspec
import numpy as np
import pytest
import pytest_asyncio
from typer.testing import CliRunner

from tests.service.running import (
    AHEAD,
    PRICE,
    START,
    eventful_market,
    eventually,
    running,
    simulator_of,
    until_heartbeat,
    without_cursors,
)
from tickwatch.client import Client
from tickwatch.service.api.market import ticker_of
from tickwatch.service.cli import app, console
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.events import Alert
from tickwatch.service.schema.ticks import MINUTE, CandleBatch
from tickwatch.service.schema.times import iso

pytestmark = pytest.mark.asyncio(loop_scope="module")
CANDLES = eventful_market()
LAST = START + AHEAD - MINUTE


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def played(tmp_path_factory):
    """A service that has followed the whole market, and what a subscriber heard meanwhile."""
    folder = tmp_path_factory.mktemp("data")
    async with (
        simulator_of(CANDLES) as simulator,
        running(folder, simulator, heartbeat_seconds=0.5) as service,
    ):
        await service.warm()
        for path in ("/v1/market", f"/v1/series/{PRICE}/candles"):
            await service.get(path)  # So that later answers add to what was read before.
        async with service.subscribe(max_queue=None) as socket:
            await until_heartbeat(socket)
            simulator.clock.resume()
            await service.scored_through(LAST)
            end, heard = (await service.get("/v1/alerts", latest=True))["cursor"], []
            while not heard or heard[-1]["cursor"] != end:
                heard.append(json.loads(await socket.recv()))
        service.heard = heard
        yield service


async def test_live_alerts_are_those_of_one_batch(played):
    engine = Engine(Setup(EngineOptions(), ModelFolder(None).models, MINUTE))
    events = engine.process(CandleBatch.of(CANDLES, watermark=LAST)).events
    expected = json.loads(msgspec.json.encode([e for e in events if isinstance(e, Alert)]))

    def essence(alerts):
        return sorted((a["id"], a["severity"], a["message"], a["value"]) for a in alerts)

    assert len(expected) >= 10
    assert essence(await played.alerts()) == essence(expected)


async def test_a_subscriber_hears_every_alert_after_the_warm_up(played):
    heard = [message for message in played.heard if message["type"] == "alert"]
    assert heard
    assert heard == await played.alerts(backfilled=False)
    assert all(alert["time"] < iso(START) for alert in await played.alerts() if alert["backfilled"])


async def test_a_crash_is_one_incident_that_opens_to_its_alerts(played):
    found = (await played.get("/v1/incidents", scope="market"))["items"]
    crash = max(found, key=lambda incident: incident["alert_count"])
    alerts = (await played.get(f"/v1/incidents/{crash['id']}"))["alerts"]
    assert len(alerts) == crash["alert_count"] > 5
    assert crash["leaders"]
    assert without_cursors(alerts)[0] in without_cursors(await played.alerts())


async def test_incidents_come_newest_first_across_pages(played):
    everything, paged, query = (await played.get("/v1/incidents"))["items"], [], {}
    while query is not None:
        page = await played.get("/v1/incidents", limit=2, **query)
        paged += page["items"]
        query = page["next"] and {"after": page["next"]}
    assert len(paged) > 2
    assert paged == everything == sorted(paged, key=lambda i: i["opened"], reverse=True)


async def test_a_forecast_starts_at_the_last_close_and_widens(played):
    forecast = await played.get(f"/v1/series/{PRICE}/forecast", horizon=60)
    first, last = (forecast["steps"][k]["quantiles"] for k in (0, -1))
    assert (forecast["as_of"], forecast["stale"]) == (iso(LAST), False)
    assert forecast["steps"][-1]["time"] == iso(LAST + 60 * MINUTE)
    assert (
        last["0.05"] < first["0.05"] < CANDLES[0].rows["close"][-1] < first["0.95"] < last["0.95"]
    )
    assert forecast["model"] == (await played.get(f"/v1/series/{PRICE}"))["forecaster"]


@pytest.mark.parametrize("series", [PRICE, "binance:DEMOBUSDT:volume"])
async def test_exceedance_agrees_with_the_forecast(played, series):
    forecast = await played.get(f"/v1/series/{series}/forecast", horizon=15, quantiles="0.9")
    level = forecast["steps"][-1]["quantiles"]["0.9"]
    chance = await played.get(f"/v1/series/{series}/exceedance", horizon=15, level=level)
    assert (chance["above"], chance["below"]) == pytest.approx((0.1, 0.9), abs=0.005)


async def test_a_days_forecast_is_thinned_and_carries_on_from_the_hours(played):
    path = f"/v1/series/{PRICE}/forecast"
    hour, day = [(await played.get(path, horizon=h))["steps"] for h in (60, 1440)]
    thin = (await played.get(path, horizon=1440, every=500))["steps"]
    assert (day[:60], thin) == (hour, [day[499], day[999], day[1439]])
    assert set(day[0]) == {"time", "quantiles"}
    assert {step["quantiles"]["0.5"] for step in day} == {CANDLES[0].rows["close"][-1]}


async def test_touch_and_risk_agree_with_the_forecast(played):
    def ask():
        with Client(played.service.url) as client:
            ahead = client.forecast(
                PRICE, horizon=1440, every=1440, quantiles=[0.01], extremes=True
            )
            (step,) = ahead.steps
            return (
                step,
                client.exceedance(PRICE, step.low["0.01"], horizon=1440),
                client.risk(PRICE),
            )

    step, chance, risk = await asyncio.to_thread(ask)
    assert chance.below < chance.touch == pytest.approx(0.01)
    assert risk.value_at_risk.long == pytest.approx(1 - step.quantiles["0.01"] / risk.price)
    assert risk.value_at_risk.long < risk.value_at_risk.short < risk.expected_shortfall.short
    volume = await played.get("/v1/series/binance:DEMOAUSDT:volume/exceedance", level=5, horizon=99)
    assert volume["touch"] is None


async def test_many_forecasts_come_in_pages_with_reasons_for_the_missing(played):
    query = {"series": "binance:*:price,binance:NOPE:price", "horizon": 240}
    first = await played.get("/v1/forecasts", **query, limit=2)
    rest = await played.get("/v1/forecasts", **query, after=first["next"])
    assert len(first["items"] + rest["items"]) == len(CANDLES)
    assert (rest["next"], list(rest["skipped"])) == (None, ["binance:NOPE:price"])
    one = await played.get(f"/v1/series/{PRICE}/forecast", horizon=240, every=240)
    assert first["items"][0] == one
    with Client(played.service.url) as client:
        assert len((await asyncio.to_thread(client.forecasts)).items) == 2 * len(CANDLES)


async def test_the_forecast_command(played):
    async def run(*words):
        words = ["forecast", *words, "--url", played.service.url]
        return await asyncio.to_thread(CliRunner().invoke, app, words)

    table = (await run("demoausdt", "--level", "1")).stdout
    assert table.startswith(f"{PRICE} as of {iso(LAST)}")
    assert all(part in table for part in ("Low 5%", "Level 1: touched", "Value at risk at 99%"))
    replies = json.loads((await run("binance:DEMOAUSDT:volume", "--json")).stdout)
    assert (len(replies["forecast"]["steps"]), replies["risk"]) == (12, None)
    assert "horizon" in str((await run(PRICE, "--horizon", "5000")).exception)


@pytest.mark.parametrize(("scale", "unit"), [(1e-5, "0.000001"), (1e12, "1,000,000,000,000")])
async def test_the_forecast_command_keeps_long_numbers_on_one_line(
    played, monkeypatch, scale, unit
):
    def scaled(self, *arguments, **options):
        ahead = forecast(self, *arguments, **options)
        factor = 2 * scale / ahead.steps[0].quantiles["0.5"]
        for levels in (x for step in ahead.steps for x in (step.quantiles, step.low, step.high)):
            levels.update({level: factor * value for level, value in levels.items()})
        return ahead

    forecast = Client.forecast
    monkeypatch.setattr(Client, "forecast", scaled)
    monkeypatch.setattr(console.results, "width", 80)
    words = ["forecast", PRICE, "--url", played.service.url]
    lines = (await asyncio.to_thread(CliRunner().invoke, app, words)).stdout.splitlines()
    assert [len(line.split()) for line in lines[2:14]] == [9] * 12
    assert lines[14].strip() == f"In units of {unit}."
    assert float(lines[2].split()[4]) * float(unit.replace(",", "")) == pytest.approx(2 * scale)


async def test_a_rule_on_a_change_has_a_chance_of_firing(played):
    async def chance(change, within):
        asked = {"series": PRICE, "change": change, "within": within}
        rule = (await played.http.post("/v1/rules", json=asked)).json()
        await played.http.delete(f"/v1/rules/{rule['id']}")
        return rule["chance"]

    assert 0 < await chance(-0.5, "5m") < await chance(-0.05, "5m") < await chance(-0.05, "1h") <= 1
    assert await chance(1e100, "366d") < 1e-6


async def test_the_longer_horizons_are_audited(played):
    records = (await played.get("/v1/series/binance:*/calibration"))["horizons"]
    assert [(r["metric"], r["horizon"]) for r in records] == [
        (metric, horizon) for metric in ("price", "volume") for horizon in (60, 240, 1440)
    ]
    band, touch = records[0]["coverage"][0], records[0]["touches"][0]
    assert (band["promised"], touch["promised"]) == (0.9, 0.05)
    assert 0.7 < band["achieved"] < 1  # A day of a few coins that crash together.
    assert touch["observations"] == 2 * band["observations"] > 100


async def test_history_holds_the_closes_and_pages(played):
    path, span = f"/v1/series/{PRICE}/history", {"from": iso(START), "to": iso(LAST)}
    first = await played.get(path, **span, limit=300)
    rest = await played.get(path, **span, after=first["next"])
    items = first["items"] + rest["items"]
    assert [item["value"] for item in items] == CANDLES[0].rows["close"][-400:-1].tolist()
    assert rest["next"] is None
    assert all(i["expected"]["low"] < i["expected"]["high"] and i["p_afca"] for i in items)


async def test_calibration_counts_what_happened(played):
    record = await played.get("/v1/series/binance:*/calibration")
    assert [band["achieved"] for band in record["coverage"]] == pytest.approx(
        [0.5, 0.9, 0.98], abs=0.04
    )
    (info,) = (rate for rate in record["alert_rates"]["lookout"] if rate["promised"] == 5e-4)
    assert info["count"] == len(await played.alerts(detector="lookout"))


async def test_metrics_and_models(played):
    text = (await played.http.get("/metrics")).text
    for name in ("feed_lag_seconds", "queue_depth", "scoring_seconds_count", "achieved_rate"):
        assert f"\ntickwatch_{name}" in text
    assert "candles-1m" in [model["name"] for model in (await played.get("/v1/models"))["items"]]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        (f"/v1/series/{PRICE}/forecast?horizon=1441", 422, "horizon"),
        (f"/v1/series/{PRICE}/forecast?every=0", 422, "every"),
        ("/v1/series/custom:a:value/forecast?horizon=61", 422, "1 to 60 steps"),
        (f"/v1/series/{PRICE}/exceedance?level=0", 422, "above 0"),
        (f"/v1/series/{PRICE}/risk?confidence=99", 422, "confidence"),
        (f"/v1/series/{PRICE}/risk?confidence=0.01", 422, "confidence"),
        ("/v1/series/binance:DEMOAUSDT:volume/risk", 422, "for prices"),
        ("/v1/series/binance:NOPE:price/risk", 404, "NOPE"),
        (f"/v1/series/{PRICE}/forecast?quantiles=0.5,nan", 422, "quantiles"),
        (f"/v1/series/{PRICE}/exceedance", 422, "level"),
        (f"/v1/series/{PRICE}/exceedance?level=inf", 422, "level"),
        (f"/v1/series/{PRICE}/history?from=yesterday", 422, "from"),
        ("/v1/series/binance:DEMOAUSDT:colour/forecast", 404, "colour"),
        ("/v1/series/binance:NOPE:price", 404, "NOPE"),
        ("/v1/alerts?severity=grave", 422, "severity"),
        ("/v1/alerts?after=soon", 422, "after"),
        ("/v1/alerts?limit=10001", 422, "limit"),
        ("/v1/incidents/none", 404, "none"),
        ("/v2", 404, "/docs"),
    ],
)
async def test_a_bad_request_is_told_its_cause(played, path, status, cause):
    response = await played.http.get(path)
    assert response.headers["content-type"] == "application/problem+json"
    assert response.status_code == response.json()["status"] == status
    assert cause in response.json()["detail"]


async def test_a_forecast_is_stale_while_the_feed_is_down(played):
    async def stale():
        return (await played.get(f"/v1/series/{PRICE}/forecast"))["stale"]

    played.simulator.faults.go_offline()
    try:
        await eventually(stale)
        assert "tickwatch demo" in (await played.get(f"/v1/series/{PRICE}"))["reason"]
        assert (await played.http.get("/readyz")).status_code == 503
    finally:
        played.simulator.faults.recover()


async def test_the_market_has_each_price_and_its_changes(played):
    response = await played.http.get("/v1/market")
    for ticker, candles in zip(response.json()["items"], CANDLES, strict=True):
        closes, volumes = candles.rows["close"], candles.rows["volume"]
        assert ticker == {
            "series": f"binance:{candles.symbol}:price",
            "time": iso(LAST),
            "price": closes[-1],
            "change_1h": closes[-1] / closes[-61] - 1,
            "change_24h": closes[-1] / closes[-1441] - 1,
            "turnover_24h": pytest.approx(closes[-1440:] @ volumes[-1440:]),
            "sparkline": closes[-1441::30].tolist(),
        }
    again = await played.http.get("/v1/market", headers={"If-None-Match": response.headers["ETag"]})
    assert again.status_code == 304
    page = await played.get("/v1/market", limit=1)
    rest = await played.get("/v1/market", after=page["next"])
    assert page["items"] + rest["items"] == response.json()["items"]


async def test_candles_are_the_bars_joined(played):
    path, bars = f"/v1/series/{PRICE}/candles", CANDLES[0].rows
    hour = START // (60 * MINUTE) * (60 * MINUTE)
    query = {"every": 15, "from": iso(hour - 40 * MINUTE), "to": iso(hour + 31 * MINUTE)}
    page = await played.get(path, **query, limit=2)
    candles = page["items"] + (await played.get(path, **query, after=page["next"]))["items"]
    starts = range(hour - 30 * MINUTE, hour + 31 * MINUTE, 15 * MINUTE)
    for candle, start in zip(candles, starts, strict=True):
        own = bars[(bars["time"] >= start) & (bars["time"] < start + 15 * MINUTE)]
        shape = (own["open"][0], own["high"].max(), own["low"].min(), own["close"][-1])
        assert candle.pop("time") == iso(start)
        assert list(candle.values()) == pytest.approx([*shape, own["volume"].sum()], rel=1e-7)
    assert (await played.get(path, limit=1))["items"][0]["time"] == iso(LAST)
    assert (await played.get(path, to="2001-01-01"))["items"] == []
    assert (await played.http.get(path.replace("price", "volume"))).status_code == 422


async def test_a_change_is_null_where_the_bars_to_compare_with_are_missing():
    bars = CANDLES[0].rows[-600:]
    ticker = ticker_of(PRICE, np.concatenate([bars[:-70], bars[-50:]]))
    assert (ticker.change_1h, ticker.change_24h, ticker.turnover_24h) == (None, None, None)
    assert np.isnan(ticker.sparkline).tolist() == [True] * 29 + [False] * 17 + [True, False, False]
