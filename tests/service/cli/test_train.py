import json
import subprocess
import sys
from zoneinfo import ZoneInfo

import numpy as np

from tests.detectors.general.series import MONDAY, WEEK, office
from tests.processes import command, environment
from tests.service.replay.test_replay import write_candles
from tests.service.running import eventful_market
from tickwatch.service.schema.ticks import HOUR
from tickwatch.service.schema.times import iso


def succeed(*words, **settings):
    done = command(*words, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_trained_models_are_evaluated_and_served(tmp_path):
    files = [write_candles(tmp_path / f"{c.symbol}-1m.parquet", c.rows) for c in eventful_market()]
    quick = ("--epochs", 1, "--hidden", 4, "--window", 16, "--horizon", 5)
    succeed("train", "forecaster", *files, *quick, "--out", tmp_path / "mine.onnx")
    succeed("train", "drift", *files[:2], "--lags", 5, "--sigma", 0, data_dir=tmp_path)
    card = json.loads((tmp_path / "mine.json").read_text())
    assert card["data"]["rows"] > 0
    assert card["features"] == {"name": "candles", "version": 1}

    judging = ("--model", tmp_path / "mine.onnx", "--horizon", 5, "--origins", 50, "--json")
    results = json.loads(succeed("evaluate", files[0], *judging, "--plots", tmp_path / "plots"))
    assert {quality["model"] for quality in results["forecasts"]} == {"baseline", "mine"}
    assert len(list((tmp_path / "plots").glob("*.png"))) == 2
    assert "1 drift" in succeed("replay", *files, "--forecaster", "lstm", data_dir=tmp_path)


def test_evaluation_follows_local_time_across_a_change_of_clocks(tmp_path):
    times = np.arange(MONDAY + 7 * WEEK, MONDAY + 14 * WEEK, HOUR)
    loads = np.random.default_rng(0).poisson(office(times, zone=ZoneInfo("Europe/Berlin")))
    rows = (f"{iso(time)},{load}" for time, load in zip(times.tolist(), loads, strict=True))
    (file := tmp_path / "office.csv").write_text("\n".join(["time,load", *rows]))
    judging = ("--timezone", "Europe/Berlin", "--from", iso(int(times[800])), "--horizon", 1)
    (quality,) = json.loads(succeed("evaluate", file, *judging, "--json"))["forecasts"]
    # Poisson noise alone gives about 9, and following UTC 32.
    assert quality["horizons"][0]["crps"] < 12


def test_without_pytorch_training_says_what_to_install_and_the_lstm_serves(tmp_path):
    file = write_candles(tmp_path / "A-1m.parquet", eventful_market(1)[0].rows)
    code = "import sys; sys.modules['torch'] = None; from tickwatch.service.cli import main; main()"
    train, replay = (
        subprocess.run(
            [sys.executable, "-c", code, *words], env=environment(), capture_output=True, text=True
        )
        for words in (["train", "forecaster", file], ["replay", file, "--forecaster", "lstm"])
    )
    assert train.returncode == 2
    assert "[train]" in train.stderr
    assert "2 lstm" in replay.stdout
