import httpx

from tests.processes import Tickwatch, no_orphan
from tests.service.notify.receiver import SECRET, receiving
from tests.service.running import START, eventful_market, eventually, simulator_of
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso


def market_that_falls():
    """Three coins that lose a fifth in minute 1, and again in minutes 3 and 4."""
    market = eventful_market(3)
    for rows in (candles.rows for candles in market):
        for minute in (1, 3, 4):
            for name in ("open", "high", "low", "close"):
                rows[name][
                    rows["time"] >= START + (minute + (name in ("open", "high"))) * MINUTE
                ] *= 0.8
    return market


async def test_a_symbol_a_rule_and_a_silence_outlive_a_kill(tmp_path, **more):
    async def play_to(minute):
        simulator.clock.advance(START + (minute + 1) * MINUTE + 9000 - simulator.clock.now())

        async def is_scored():
            items = (await service.get("/v1/series", series="*:price"))["items"]
            return [item["last_time"] for item in items] == [
                iso(START + minute * MINUTE)
            ] * 3 and items

        return await eventually(is_scored)

    async with no_orphan(tmp_path), simulator_of(market_that_falls()) as simulator:
        settings = {**simulator.settings, "symbols": "DEMOAUSDT,DEMOBUSDT", "warm_up_days": 0.5}
        settings |= {"forecaster": "baseline", "shards": 2, "webhook_secret": SECRET, **more}
        with (
            receiving() as phone,
            Tickwatch(tmp_path, "serve", notify=phone.url, **settings) as service,
        ):
            await service.get("/readyz")
            async with httpx.AsyncClient(
                base_url=service.url, timeout=200, trust_env=False
            ) as http:
                await http.put("/v1/watchlist/binance:DEMOCUSDT")
                price = (await play_to(0))[2]["last_value"]
                for series, share in (("democ", 0.9), ("democ", 0.6), ("demoa", 1e9)):
                    rule = await http.post(
                        "/v1/rules", json={"series": series, "below": share * price}
                    )
                    assert 0 <= rule.json()["chance"] <= 1
                await http.post("/v1/silences", json={"series": ["demoa"], "for": "1h"})
            await play_to(1)
            service.restart()
            await play_to(4)

            alerts = (await service.get("/v1/alerts", kind="rule"))["items"]
            assert sorted((a["series"][8:13], a["time"], a["silenced"]) for a in alerts) == [
                ("DEMOA", iso(START + MINUTE), True),
                ("DEMOC", iso(START + MINUTE), False),
                ("DEMOC", iso(START + 4 * MINUTE), False),
            ]
            later = await service.get(
                "/v1/alerts", series="demoa", **{"from": iso(START + 3 * MINUTE)}
            )
            assert {alert["silenced"] for alert in later["items"]} == {True}
            await phone.until(lambda: len(phone.webhooks("alert")) >= 2)
            assert {body["data"]["series"][8:13] for body in phone.webhooks("alert")} == {"DEMOC"}
            watched = (await service.get("/v1/watchlist"))["items"]
            assert [item["origin"] for item in watched] == ["settings", "settings", "added"]
