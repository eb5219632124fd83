import shutil

import pytest
from playwright.async_api import async_playwright, expect

# The first run also compiles the detectors.
expect.set_options(timeout=120_000)


@pytest.fixture
async def page():
    """`page.complaints` gathers console errors, uncaught exceptions and dialogs."""
    names = ("chromium", "chromium-browser", "google-chrome")
    browser_path = next(filter(None, map(shutil.which, names)), None)
    if browser_path is None:
        pytest.skip("the browser tests need Chromium on PATH")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=browser_path, args=["--no-proxy-server"]
        )
        page = await browser.new_page()
        page.complaints = complaints = []
        page.on("console", lambda line: line.type == "error" and complaints.append(line.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("dialog", lambda dialog: complaints.append(dialog.message))
        yield page
        await browser.close()
