import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from playwright.async_api import async_playwright, expect

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
expect.set_options(timeout=120_000)  # A first run also compiles the detectors.


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data, which is not part of the repository."""
    folder = os.environ.get("TICKWATCH_TEST_DATA")
    if not folder:
        pytest.skip("set TICKWATCH_TEST_DATA to run the tests on real data")
    return Path(folder)


@pytest.fixture
def spiky():
    """Noise with ten wild values, far enough apart to be an incident each."""
    values = np.random.default_rng(0).normal(100, 1, 3000)
    values[1000::200] += 40 * 1.5 ** np.arange(10) * (-1) ** np.arange(10)
    return values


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
