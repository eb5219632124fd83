import asyncio
import re

import numpy as np
import polars as pl
from playwright.async_api import expect

from tests.processes import command
from tests.service.running import MARKUP


async def test_the_report_stands_alone_and_a_name_stays_text(page, tmp_path, spiky):
    table, report = tmp_path / "table.csv", tmp_path / "report.html"
    times = 1_700_000_000 + 60 * np.arange(len(spiky))
    pl.DataFrame({"time": times, "host": MARKUP, "value": spiky}).write_csv(table)
    done = await asyncio.to_thread(command, "replay", table, "--key", "host", "--report", report)
    assert done.returncode == 0, done.stderr

    requests = []
    page.on("request", lambda request: requests.append(request.url))
    await page.goto(report.as_uri())
    await expect(page.locator("h1")).to_contain_text(MARKUP)
    await expect(page.locator(".plot")).to_have_attribute("aria-label", re.compile("24 steps"))
    await expect(page.locator("#view")).to_contain_text("What each severity would have sent")
    await page.locator("aside a").first.click()
    await expect(page.locator(".lead")).to_contain_text(MARKUP)
    assert await page.locator("img").count() == 0
    assert requests == [report.as_uri()]
    assert page.complaints == []
