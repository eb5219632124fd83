import signal
import subprocess
import sys

import httpx

COMMAND = [sys.executable, "-m", "tickwatch", "simulate", "--port", "0"]


def test_it_prints_settings_that_work_and_stops_on_ctrl_c():
    with subprocess.Popen(
        [*COMMAND, "--start", "2024-01-01", "--keep-blocks", "3", "--ration", "50"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job inherits SIGINT ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            settings = dict(process.stdout.readline().strip().split("=") for _ in range(7))
            url = settings["TICKWATCH_BINANCE_REST_URL"] + "/api/v3/exchangeInfo"
            listed = httpx.get(url, trust_env=False, timeout=60).json()["symbols"]
            url = settings["TICKWATCH_BITCOIN_REST_URL"] + "/api/v1/blocks"
            blocks = httpx.get(url, trust_env=False, timeout=60).json()
        finally:
            process.send_signal(signal.SIGINT)
        _, notices = process.communicate()
    assert ",".join(each["symbol"] for each in listed) == settings["TICKWATCH_SYMBOLS"]
    assert len(blocks) == 3
    assert "made up" in notices
    assert process.returncode == 0


def test_a_bad_speed_exits_with_2():
    result = subprocess.run([*COMMAND, "--speed", "0"], capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr.endswith("The speed must be a number above 0, not 0.\n")
