import asyncio
import re
from urllib.parse import quote

import httpx
import numpy as np
import pytest
from playwright.async_api import expect

from tests.processes import Tickwatch, free_port
from tests.service.running import MARKUP, PRICE, START, running
from tickwatch.service.schema.coins import coin_of
from tickwatch.service.schema.series import subject_of
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso

PHONE = {"width": 360, "height": 700}
_COUNT_BLUE = """canvas => {
  const { width, height } = canvas;
  const area = canvas.getContext("2d").getImageData(0.8 * width, 0, 0.05 * width, height).data;
  return area.filter((_, k) => k % 4 == 2 && area[k] > area[k - 2] + 100).length;
}"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """One demo for all of these tests, with `http` as a client that may write."""
    settings = {"api_keys": "writer", "read_only_api_keys": "reader"}
    flags = ("--start", "2024-01-09", "--speed", 20)
    with (
        Tickwatch(tmp_path_factory.mktemp("demo"), "demo", *flags, **settings) as process,
        httpx.Client(base_url=process.url, trust_env=False, timeout=200) as process.http,
    ):
        process.http.headers["X-API-Key"] = "writer"
        asyncio.run(process.get("/readyz"))
        yield process
        assert asyncio.run(process.terminate()) == 0


async def visit(page, demo, place=""):
    await page.add_init_script("sessionStorage.setItem('tickwatch-key', 'writer')")
    await page.goto(f"{demo.url}/{place}")


def items(demo, path, **query):
    return demo.http.get(path, params=query).raise_for_status().json()["items"]


def open_an_incident(demo, name):
    values = np.append(np.random.default_rng(0).normal(100, 1, 1000), 1000)
    points = [{"time": iso(START + k * MINUTE), "value": v} for k, v in enumerate(values.tolist())]
    path = f"/v1/series/custom:{quote(name, safe='')}:value/points"
    demo.http.post(path, json=points).raise_for_status()


async def answer(page, path, found):
    await page.route(re.compile(path), lambda route: route.fulfill(json={"items": found}))


async def test_a_coin_has_candles_a_fan_and_rules_that_the_keyboard_can_set(page, demo):
    await visit(page, demo, "#/series/demoa")
    plot = page.locator(".plot")
    await expect(plot).to_have_attribute("aria-label", re.compile(r"\d\d candles.* 120 steps"))
    assert page.url.endswith(f"#/series/{PRICE}")
    assert await page.locator("canvas").evaluate(_COUNT_BLUE) > 100
    await expect(page.get_by_role("row", name="value at risk, long")).to_contain_text("%")

    await page.get_by_label("Level").fill("0,5")
    await page.keyboard.press("Enter")
    await expect(page.locator("#view")).to_contain_text("“0,5” is not a number")
    await page.get_by_label("Level").fill("0.001")
    await expect(page.locator("#view")).to_contain_text("touching 0.001: under 0.1% within an hour")
    for key in ("Tab", "c", "Tab"):
        await page.keyboard.press(key)
    await page.keyboard.insert_text(MARKUP)
    await page.keyboard.press("Enter")
    await expect(page.locator(".rows li")).to_contain_text(MARKUP)
    await expect(page.locator(".rows li")).to_contain_text("Chance of firing within a day")
    (rule,) = items(demo, "/v1/rules")
    assert (rule["series"], rule["below"], rule["severity"]) == (PRICE, 0.001, "critical")

    await page.get_by_role("link", name="Rules").press("Enter")
    await page.get_by_role("button", name="Remove").press("Enter")
    await expect(page.get_by_text("The rule is removed.")).to_be_focused()
    await page.get_by_label("Series").fill("demob")
    await page.get_by_label("When it").select_option("falls")
    await page.get_by_label("Percent").fill("50%")
    await page.keyboard.press("Enter")
    await expect(page.locator("#view")).to_contain_text("would have fired 0 times")
    assert [(r["change"], r["within"]) for r in items(demo, "/v1/rules")] == [(-0.5, "1h")]

    await page.goto(f"{demo.url}/#/series/{PRICE}?at=2024-01-08T12:00:00Z")
    await expect(page.locator(".around")).to_have_text("Around 2024-01-08 12:00 UTC. Go to now")
    await expect(plot).to_have_attribute("aria-label", re.compile("121 candles.* 0 steps"))
    assert page.complaints == []


async def test_on_a_phone_an_incident_comes_first_and_a_name_stays_text(page, demo):
    await page.set_viewport_size(PHONE)
    await visit(page, demo)
    await expect(page.locator(".sparkline")).to_have_count(8)
    open_an_incident(demo, MARKUP)
    card = page.locator(".incident", has_text=MARKUP)
    await expect(card.locator(".plot")).to_have_attribute("aria-label", re.compile("61 values"))
    await expect(page.locator(".incident").first.get_by_role("button")).to_be_in_viewport()

    await card.get_by_role("button", name="Silence for 2 h").press("Enter")
    await expect(card.get_by_role("button", name="End silence")).to_be_focused()
    (incident,) = items(demo, "/v1/incidents", status="open", series="custom:*")
    assert incident["silenced"]
    await page.keyboard.press("Enter")
    await expect(card.get_by_role("button", name="Silence for 2 h")).to_be_focused()
    assert items(demo, "/v1/silences") == []

    views = {
        f"incidents/{incident['id']}": MARKUP,
        f"series/{quote(incident['series'][0], safe='')}": "90% band",
        "series/binance:DEMOGUSDT:price": "okx price",
        "incidents": MARKUP,
        "series": "DEMOAUSDT volume",
        "calibration": "1 in 1,000",
        "system": "candles-1m",
        "": "Other series",
    }
    for place, text in views.items():
        await page.goto(f"{demo.url}/#/{place}")
        await expect(page.locator("#view")).to_contain_text(text)
        assert await page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert await page.locator("img").count() == 1  # The logo.
    await expect(page.locator("#alerts")).to_contain_text(MARKUP)
    assert page.complaints == []


async def test_many_coins_are_grouped_searched_and_sorted_below_the_worst_incident(page, demo):
    series, ticker = items(demo, "/v1/series", series=PRICE)[0], items(demo, "/v1/market")[0]
    ids = [f"binance:C{k}USDT:price" for k in range(500)] + ["okx:C7-USDT:price"]
    listed = [series | {"id": id, "score": 0, "coin": coin_of(subject_of(id))} for id in ids]
    figures = [{"series": id, "change_1h": -k / 1e3, "turnover_24h": k} for k, id in enumerate(ids)]
    past = items(demo, "/v1/incidents", series="binance:*")[0]
    common = past | {"status": "open", "scope": "single", "series": ids[3:4], "leaders": []}
    grades = {"info": "info", "small": "critical", "warning": "warning", "large": "critical"}
    move = {"since": past["opened"], "from": 1, "to": 1}
    incidents = [
        common | {"id": name, "title": name, "severity": severity, "move": move | {"change": k}}
        for k, (name, severity) in enumerate(grades.items())
    ]
    await answer(page, r"/v1/series\?", listed)
    await answer(page, "/v1/market", [ticker | each for each in figures])
    await answer(page, "status=open", incidents)
    await answer(page, "/candles", [])
    await visit(page, demo)

    await expect(page.locator(".incident h3 a")).to_have_text(["large", "small", "warning"])
    await page.get_by_role("button", name="Show 1 info").click()
    await expect(page.locator(".incident")).to_have_count(4)
    rows = page.get_by_role("region", name="Market").locator("tbody tr")
    await expect(rows.first.get_by_role("link")).to_have_text(["C7", "okx", "binance"])
    await expect(page.get_by_role("button", name="Show more (450 left)")).to_be_visible()
    for column, first in [("1 h", "C0"), ("Unusual", "C3")]:
        await page.get_by_role("button", name=column, exact=True).press("Enter")
        await expect(rows.first.get_by_role("link")).to_have_text(first)
    await page.get_by_label("Search market").fill("c499/usdt")
    await expect(rows).to_have_text([re.compile("C499.*−49.9%")])
    assert page.complaints == []


async def test_it_asks_for_a_key_and_for_a_better_one_to_change_something(page, demo):
    async def give(key, hint):
        await expect(page.locator("#login-hint")).to_contain_text(hint)
        await page.get_by_label("API key").fill(key)
        await page.keyboard.press("Enter")

    await page.goto(f"{demo.url}/#/silences")
    await give("wrong", "read-only key is enough")
    await give("reader", "refused")
    await expect(page.locator("#view")).to_contain_text("Nothing is silenced")
    await page.get_by_label("Series").fill("demoa, demobustd")
    await page.get_by_role("button", name="Add silence").click()
    await page.get_by_role("button", name="Cancel").click()
    await expect(page.locator("#view")).to_contain_text("This API key is read-only.")
    await page.get_by_role("button", name="Add silence").click()
    await give("writer", "one that may write")
    await expect(page.locator("#view")).to_contain_text("Did you mean 'binance:DEMOBUSDT")
    await page.get_by_role("button", name="End the silence").click()
    await expect(page.locator("#view")).to_contain_text("Nothing is silenced")

    await page.get_by_role("link", name="Watchlist").click()
    await page.get_by_label("Symbol").fill("sol")
    await page.keyboard.press("Enter")
    await expect(page.locator(".rows li").first).to_contain_text("SOLUSDT binance pending")
    await page.get_by_role("button", name="Remove binance:SOLUSDT").click()
    await expect(page.locator("#view")).to_contain_text("no longer followed")
    assert "binance:SOLUSDT" not in [each["id"] for each in items(demo, "/v1/watchlist")]


async def test_the_page_outlasts_a_restart_and_misses_no_alert(page, tmp_path, spiky):
    port = free_port()
    async with running(tmp_path, port=port) as service:
        await service.push("load", spiky[:1100])
        await page.goto(service.service.url)
        await expect(page.locator("#alerts li").first).to_be_visible()
    await expect(page.locator("#banners")).to_contain_text("out of date")
    async with running(tmp_path) as elsewhere:
        await elsewhere.push("load", spiky[1100:2000], first=1100)
        expected = [alert["id"] for alert in reversed(await elsewhere.alerts())]
    async with running(tmp_path, port=port):
        await expect(page.locator("#alerts li")).to_have_count(len(expected))
        await expect(page.locator("#banners")).to_be_empty()
        shown = await page.locator("#alerts li").evaluate_all("l => l.map(e => e.dataset.alert)")
    assert shown == expected
    assert [text for text in page.complaints if "net::" not in text and "Socket" not in text] == []
