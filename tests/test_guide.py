"""The guide's commands, from the Telegram message on, against the simulator and a stand-in."""

import asyncio
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import httpx

from tests.processes import Process, environment, free_port
from tests.service.notify.receiver import receiving
from tests.service.running import eventful_market, eventually, simulator_of
from tests.test_docs import examples

# Apprise has no setting for Telegram's address, so this stands in for the installed command.
_COMMAND = """#!{python}
import sys
if sys.argv[1] in ("serve", "notify"):
    from apprise.plugins.telegram import NotifyTelegram
    NotifyTelegram.notify_url = "{telegram}/bot"
from tickwatch.service.cli import main
main()
"""


def coins():
    named = zip(("BTCUSDT", "ETHUSDT", "DOGEUSDT"), eventful_market(3), strict=True)
    return [replace(candles, symbol=symbol) for symbol, candles in named]


async def is_ready(url):
    async with httpx.AsyncClient(trust_env=False, timeout=60) as http:
        with suppress(httpx.TransportError):
            return (await http.get(f"{url}/readyz")).is_success


async def holds(path, text):
    return text in path.read_text()


async def test_the_guide_leads_to_a_message_a_rule_a_silence_and_a_bot(tmp_path):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    _, _, notify, serve, rules, silence, bot = examples("guide.md", "sh")
    notify = notify.replace("BOT_TOKEN", "123456789:abcdefg_hijklmnop").replace("CHAT_ID", "42")
    exports = "".join(line for line in notify.splitlines(True) if line.startswith("export"))
    (tmp_path / "bot.py").write_text(examples("guide.md", "python", url)[0])

    async with simulator_of(coins(), speed=600) as simulator:
        ours = {"data_dir": tmp_path, "port": port, "url": url, "warm_up_days": 1}
        env = environment(**simulator.settings, **ours)
        env["PATH"] = f"{tmp_path}:{Path(sys.executable).parent}:{env['PATH']}"
        shell = {"env": env, "cwd": tmp_path}

        async def run(script):
            words = ["sh", "-ec", script]
            return await asyncio.to_thread(subprocess.check_output, words, text=True, **shell)

        with receiving() as telegram:
            command = tmp_path / "tickwatch"
            command.write_text(_COMMAND.format(python=sys.executable, telegram=telegram.url))
            command.chmod(0o755)

            def was_sent(text):
                return any(text in b["text"] and b["chat_id"] == 42 for b in telegram.bodies())

            await run(notify)
            assert was_sent("This target works.")
            words = ["sh", "-ec", f"{exports}exec {serve}"]
            with Process(words, tmp_path / "serve.log", **shell) as service:
                try:
                    await eventually(lambda: is_ready(url))
                    assert (await run(rules)).count("would have") == 2
                    assert "Too noisy today" in await run(f"{silence}tickwatch silences list")
                    simulator.clock.resume()
                    await telegram.until(lambda: was_sent("My first rule"))
                    with Process(
                        ["sh", "-ec", f"exec {bot}"], tmp_path / "bot.log", **shell
                    ) as ran:
                        await eventually(lambda: holds(ran.log, " rule BTC"))
                finally:
                    assert await service.terminate() == 0, service.log.read_text()
