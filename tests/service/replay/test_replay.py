import json
import re

import numpy as np
import polars as pl
import pytest

from tests.processes import command
from tests.service.running import eventful_market
from tickwatch.service.replay.envelope import Envelope


def write_candles(path, rows):
    pl.DataFrame({name: rows[name] for name in rows.dtype.names}).write_parquet(path)
    return path


def replay(*words, **options):
    done = command("replay", *words, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_scores_and_alerts_agree_in_every_format(tmp_path):
    files = [write_candles(tmp_path / f"{c.symbol}-1m.parquet", c.rows) for c in eventful_market()]
    summary = replay(*files, "--scores", tmp_path / "s.csv", "--alerts", tmp_path / "a.jsonl")
    replay(*files, "--scores", tmp_path / "s.parquet")
    scores = pl.read_parquet(tmp_path / "s.parquet")
    assert pl.read_csv(tmp_path / "s.csv", schema=scores.schema).equals(scores)
    alerts = [json.loads(line) for line in (tmp_path / "a.jsonl").read_text().splitlines()]
    for detector in ("lookout", "afca"):
        rare = scores.filter(pl.col(f"p_{detector}") < 5e-4)
        assert len(rare) == sum(alert["detector"] == detector for alert in alerts) > 0
    assert f"Alerts: {len(alerts)}," in summary
    assert "Market-wide incidents" in summary


def test_a_keyed_table_comes_from_standard_input_and_no_name_is_a_formula(tmp_path, spiky):
    lines = [
        f"{1_700_000_000 + 60 * k};=cmd();{v:.3f}".replace(".", ",") for k, v in enumerate(spiky)
    ]
    table = "\n".join(["Time;Host;Load", "", *lines])
    replay("-", "--key", "Host", "--scores", tmp_path / "s.csv", stdin=table)
    scores = pl.read_csv(tmp_path / "s.csv", infer_schema_length=None)
    assert scores["series"].unique().to_list() == ["custom:=cmd():Load"]
    assert set(scores["p_lookout"].fill_null(1).arg_sort()[:10]) == set(range(1000, 3000, 200))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.csv"], "absent.csv"),
        (["{table}", "--scores", "{table}"], "overwritten"),
        (["{table}", "--scores", "{table}.txt"], ".csv or a .parquet"),
        (["{table}", "--from", "soon"], "soon"),
    ],
)
def test_bad_usage_is_named_and_nothing_is_lost(tmp_path, words, cause):
    table, text = tmp_path / "table.csv", "time,value\n2024-01-01,1\n2024-01-02,2\n"
    table.write_text(text)
    done = command("replay", *(word.format(table=table) for word in words))
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert table.read_text() == text


def test_thinning_keeps_every_spike():
    values, envelope = np.random.default_rng(0).normal(size=100_000), Envelope()
    spikes = np.arange(500, len(values), 9000)
    values[spikes] = 50 * (-1) ** np.arange(len(spikes))
    for times in np.array_split(np.arange(len(values)), 7):
        envelope.add(times, values[times], values[times] - 1, values[times] + 1)
        envelope.thin(300)
    assert len(envelope.rows()) <= 600
    assert set(spikes.tolist()) <= envelope.rows().keys()


def test_a_years_report_is_small_and_keeps_the_extremes(tmp_path, real_data):
    file, report = real_data / "klines" / "BTCUSDT-1m-2021.parquet", tmp_path / "report.html"
    replay(file, "--report", report, "--forecaster", "baseline")
    assert report.stat().st_size < 5_000_000
    data = json.loads(re.search('type="application/json">(.*?)</script>', report.read_text())[1])
    drawn, closes = [row[1] for row in data["series"][0]["past"]], pl.read_parquet(file)["close"]
    assert (min(drawn), max(drawn)) == (closes.min(), closes.max())


def test_the_depeg_is_critical_and_single_ticks_are_nothing(tmp_path, real_data):
    file = real_data / "klines" / "USDCUSDT-1m-2023-03.parquet"
    replay(file, "--alerts", tmp_path / "a.jsonl")
    alerts = pl.read_ndjson(tmp_path / "a.jsonl").filter(pl.col("series").str.ends_with("price"))
    assert "critical" in alerts.filter(pl.col("time").str.starts_with("2023-03-11"))["severity"]
    moves = alerts["message"].str.extract(r"([\d.]+)%").cast(float)
    assert moves.min() > 0.05  # A tick is 0.01%.


def test_collapses_are_the_coins_own(tmp_path, real_data):
    folders = [real_data / name for name in ("hourly", "hourly-collapses")]
    replay(*folders, "--incidents", tmp_path / "i.jsonl")
    incidents = map(json.loads, (tmp_path / "i.jsonl").read_text().splitlines())
    own = {
        (i["subject"], i["opened"][:7])
        for i in incidents
        if i["own_move"] and i["severity"] == "critical"
    }
    assert {("binance:LUNAUSDT", "2022-05"), ("binance:FTTUSDT", "2022-11")} <= own
