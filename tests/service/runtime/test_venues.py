"""Three simulated venues play the crash of 10 October 2025, through a dropped socket and a kill."""

from collections import Counter
from dataclasses import replace

import numpy as np

from tests.processes import Tickwatch, no_orphan
from tests.service.running import eventually
from tickwatch.service.schema.series import is_market
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso, parse_time
from tickwatch.service.simulator import Simulator
from tickwatch.service.simulator.made_up import on_another_venue
from tickwatch.service.sources.files import read_candles

START, DROP, KILL, END = (
    parse_time(f"2025-10-10T{time}:00Z") for time in ("20:40", "20:58", "21:15", "22:00")
)


def elsewhere(part, symbol):
    """The other venues' USDe kept its peg."""
    if part.symbol == "USDEUSDT":
        part = replace(part, rows=part.rows.copy())
        for name in ("open", "high", "low", "close"):
            part.rows[name] = 1.0
    return on_another_venue(part, symbol, seed=0)


async def test_the_crash_is_one_incident_and_nothing_is_doubled(real_data, tmp_path):
    candles = read_candles([real_data / "crash-2025-10"])
    candles = [replace(part, rows=part.rows[part.rows["time"] < END]) for part in candles]
    coins = [part for part in candles if part.symbol != "USDEUSDT"]
    okx = [elsewhere(part, part.symbol.replace("USDT", "-USDT")) for part in candles]
    venues = {
        "binance-usdm": [elsewhere(part, part.symbol) for part in coins],
        "okx": [*okx, elsewhere(coins[0], "BTC-USDT-SWAP")],
    }
    simulator = Simulator(candles, venues=venues, start=START, speed=300, paused=True)
    async with simulator, no_orphan(tmp_path):
        settings = {**simulator.settings, "warm_up_days": 1, "forecaster": "baseline"}
        with Tickwatch(tmp_path, "serve", **settings) as service:

            async def reaches(time):
                async def check():
                    items = (await service.get("/v1/series", series="*:price"))["items"]
                    times = [item["last_time"] or "" for item in items]
                    return len(times) == 15 and min(times) >= iso(time - MINUTE)

                await eventually(check)

            await reaches(START)
            simulator.clock.resume()
            await reaches(DROP)
            simulator.exchanges["okx"].faults.drop_connections()
            await reaches(KILL)
            service.kill()
            simulator.clock.pause()
            simulator.clock.advance(10 * MINUTE)
            service.start()
            await reaches(simulator.clock.now() // MINUTE * MINUTE - MINUTE)
            simulator.clock.resume()
            await reaches(END)

            alerts = (await service.get("/v1/alerts", limit=10_000))["items"]
            incidents = (await service.get("/v1/incidents", limit=1000))["items"]
            series = (await service.get("/v1/series", series="binance-usdm:BTCUSDT:*"))["items"]
            for venue, parts in {"binance": candles, **venues}.items():
                for part in parts:
                    path = f"/v1/series/{venue}:{part.symbol}:price/history"
                    rows = (await service.get(path, limit=200))["items"]
                    stored = sorted((parse_time(row["time"]), row["value"]) for row in rows)
                    np.testing.assert_array_equal(
                        stored, part.rows[["time", "close"]][-200:].tolist()
                    )

    assert max(Counter(alert["id"] for alert in alerts).values()) == 1
    assert len(series) == 5
    merged = {name: each["id"] for each in incidents for name in (each["id"], *each["absorbed"])}
    grave = [a for a in alerts if a["severity"] != "info" and a["time"] >= iso(START)]
    falls = [a for a in grave if is_market(a["series"]) and "USDE" not in a["series"]]
    assert {alert["series"].partition(":")[0] for alert in falls} == {"binance", *venues}
    (crash,) = (each for each in incidents if each["id"] in {merged[a["incident"]] for a in falls})
    assert crash["scope"] == "market"
    assert "open interest" in crash["message"]
    gaps = [alert["title"] for alert in grave if alert["kind"] == "venue_gap"]
    assert gaps
    assert all(title.startswith("USDE is") and "lower on Binance" in title for title in gaps)
