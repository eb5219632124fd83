"""The manual's examples run, its links lead somewhere, and it names every setting."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from playwright.async_api import expect

from tests.processes import Tickwatch, environment
from tickwatch.service.settings import Settings, load_settings

ROOT = Path(__file__).parent.parent
DEPLOY = ROOT / "deploy"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(name, language, url=""):
    text = (ROOT / "docs" / name).read_text().replace("127.0.0.1:8000", url.removeprefix("http://"))
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def run(*words):
    return subprocess.run(
        words, env=environment(), capture_output=True, text=True, check=True
    ).stdout


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Tickwatch(tmp_path_factory.mktemp("demo"), "demo", "--start", "2024-01-09") as process:
        asyncio.run(process.get("/readyz"))
        yield process
        asyncio.run(process.terminate())


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize("name", ["api.md", "any-series.md"])
def test_curl(demo, name):
    for line in examples(name, "sh", demo.url)[0].replace("\\\n", "").splitlines():
        assert json.loads(run("sh", "-c", f"{line} --fail"))


def test_python(demo):
    assert "Z DEMO" in run(sys.executable, "-c", examples("api.md", "python", demo.url)[0])
    assert "[15000]" in run(sys.executable, "-c", examples("methods.md", "python")[0])


async def test_javascript(demo, page):
    await page.goto(demo.url)
    await expect(page.locator("#banners")).to_contain_text("Simulated")
    async with page.expect_console_message(lambda line: "Z DEMO" in line.text) as printed:
        await page.evaluate("() => {" + examples("api.md", "js", demo.url)[0] + "}")
    assert (await printed.value).type == "log"


def fields(value, path=""):
    """The path of every field in a JSON value."""
    if isinstance(value, list):
        return {found for item in value for found in fields(item, path)}
    if isinstance(value, dict):
        return {path}.union(*(fields(item, f"{path}.{name}") for name, item in value.items()))
    return {path}


def test_example_replies_have_only_fields_that_real_ones_have(demo):
    text = (ROOT / "docs" / "api.md").read_text().replace("BTCUSDT", "DEMOAUSDT")
    shown = re.findall(r"\n\n`GET (\S+)`(?:[^\n]|\n(?!\n))*\n\n```json\n([^`]*)```", text)
    assert len(shown) >= 11
    for path, example in shown:
        reply = httpx.get(demo.url + path.replace("limit=1", "limit=100"), trust_env=False).json()
        assert fields(json.loads(example)) <= fields(reply), path


def test_every_route_is_in_the_manual(demo):
    text = "".join((ROOT / "docs" / name).read_text() for name in ("api.md", "control.md"))
    routes = httpx.get(f"{demo.url}/openapi.json", trust_env=False).json()["paths"]
    assert [path for path in routes if path.removesuffix("{symbol}") not in text] == []


def board_queries():
    panels = json.loads((DEPLOY / "grafana.json").read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel["targets"]]


def test_the_rules_and_the_board_use_metrics_that_exist(demo):
    text = "\n".join([(DEPLOY / "alerts.yml").read_text(), *board_queries()])
    used = {name.removesuffix("_bucket") for name in re.findall(r"(?:tickwatch|process)_\w+", text)}
    exposed = httpx.get(f"{demo.url}/metrics", trust_env=False).text
    assert used <= set(re.findall(r"# TYPE (\w+)", exposed))


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_promtool_accepts_the_rules_the_board_and_the_scrape_settings(tmp_path):
    rules = [{"record": f"query{k}", "expr": query} for k, query in enumerate(board_queries())]
    (tmp_path / "board.yml").write_text(json.dumps({"groups": [{"name": "board", "rules": rules}]}))
    (tmp_path / "prometheus.yml").write_text(examples("deployment.md", "yaml", "127.0.0.1:1")[0])
    shutil.copy(DEPLOY / "alerts.yml", tmp_path)
    assert "SUCCESS" in run("promtool", "check", "rules", tmp_path / "board.yml")
    assert "SUCCESS" in run("promtool", "check", "config", tmp_path / "prometheus.yml")
    assert "SUCCESS" in run("promtool", "test", "rules", DEPLOY / "alerts.test.yml")


@pytest.mark.parametrize("name", ["settings.md", "notifications.md", "control.md"])
def test_toml(tmp_path, name):
    (config := tmp_path / "tickwatch.toml").write_text(examples(name, "toml")[0])
    assert load_settings(config).model_fields_set


def test_every_setting_is_documented():
    named = set(re.findall(r"`([A-Z_]+)`", (ROOT / "docs" / "settings.md").read_text()))
    assert {name.upper() for name in Settings.model_fields} <= named


@pytest.mark.parametrize("source", PAGES, ids=lambda path: path.name)
def test_links(source):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", source.read_text()):
        target = source.parent / file if file else source
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
