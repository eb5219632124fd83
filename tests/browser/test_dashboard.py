import re

from playwright.async_api import expect

from tests.processes import Tickwatch, free_port
from tests.service.running import MARKUP, running

_COUNT_COLOURS = """canvas => {
  const { width, height } = canvas;
  const area = canvas.getContext("2d").getImageData(0.85 * width, 0, 0.05 * width, height).data;
  return area.filter((_, k) => k % 4 == 2 && area[k] > area[k - 2] + 100).length;
}"""


async def test_the_demo_draws_a_forecast_and_alerts_come_by_themselves(page, tmp_path):
    flags = ("--start", "2024-01-09", "--speed", 1200)
    with Tickwatch(tmp_path, "demo", *flags, chains="bitcoin,ethereum") as demo:
        await demo.get("/readyz")
        await page.goto(demo.url)
        await expect(page.locator("#banners")).to_contain_text("Simulated")
        await expect(page.locator(".plot")).to_have_attribute("aria-label", re.compile("60 steps"))
        assert await page.locator("canvas").evaluate(_COUNT_COLOURS) > 100  # The blue of the fan.

        newest = page.locator("#alerts li").first
        seen = await newest.get_attribute("data-alert")
        await expect(newest).not_to_have_attribute("data-alert", seen)

        await page.get_by_label("Search the series").fill("bitcoin hourly")
        await expect(page.locator("#overview tbody tr")).to_have_count(1)
        await page.locator("#incidents a").first.press("Enter")
        await expect(page.locator("#view")).to_contain_text("Its alerts")
        for view, text in [("Calibration", "1 in 1,000"), ("System", "candles-1m")]:
            await page.get_by_role("link", name=view).click()
            await expect(page.locator("#view")).to_contain_text(text)
        await page.set_viewport_size({"width": 360, "height": 700})
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.complaints == []
        assert await demo.terminate() == 0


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


async def test_a_name_stays_text(page, tmp_path, spiky):
    async with running(tmp_path) as service:
        await service.push(MARKUP, spiky[:1100])
        await page.goto(service.service.url)
        await page.locator("#overview").get_by_role("link", name=MARKUP).click()
        for place in ("#view h1", "#alerts", "#incidents"):
            await expect(page.locator(place)).to_contain_text(MARKUP)
        assert await page.locator("img").count() == 1  # The logo.
        assert page.complaints == []


async def test_it_asks_for_the_key(page, tmp_path, spiky):
    async with running(tmp_path, api_keys="writer", read_only_api_keys="reader") as service:
        await page.goto(service.service.url)
        for key, hint in [("wrong", "read-only key"), ("reader", "refused")]:
            await expect(page.locator("#login-hint")).to_contain_text(hint)
            await page.get_by_label("API key").fill(key)
            await page.keyboard.press("Enter")
        await expect(page.locator("#view")).to_contain_text("Waiting for the first data")
        service.http.headers["X-API-Key"] = "writer"
        await service.push("load", spiky[:1100])
        await expect(page.locator("#alerts li").first).to_be_visible()
