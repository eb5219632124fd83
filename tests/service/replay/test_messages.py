import json

import polars as pl

from tests.processes import command
from tests.service.notify.test_routing import alert
from tickwatch.service.engine.engine import Outcome
from tickwatch.service.replay.messages import messages_file
from tickwatch.service.schema.target import Target


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_the_budget_runs_on_the_bars_time_whatever_order_they_were_played_in(tmp_path):
    def at(*hours, **fields):
        alerts = [alert(f"a{h}", time=f"2024-01-09T{h:02}:00:00Z", **fields) for h in hours]
        return Outcome(None, alerts, [])

    target = Target(url="json://127.0.0.1", send="alerts", budget=2)
    with messages_file(tmp_path / "m.jsonl", target) as messages:
        for outcome in (at(15, 16), at(0, 1, 2, 2), at(3, severity="critical")):
            messages.observe(outcome)
    assert [(line["time"][11:13], line["type"]) for line in lines_of(tmp_path / "m.jsonl")] == [
        ("00", "alert.raised"),
        ("03", "alert.raised"),
        ("05", "digest"),
        ("15", "alert.raised"),
        ("20", "digest"),
    ]


def test_a_config_applies_its_first_targets_filters(tmp_path, spiky):
    times = [1_700_000_000 + 60 * k for k in range(len(spiky))]
    pl.DataFrame({"time": times, "load": spiky}).write_csv(table := tmp_path / "host.csv")
    (config := tmp_path / "t.toml").write_text(
        '[[notify]]\nurl = "json://127.0.0.1:1"\ndirection = "down"\n'
        '[[notify]]\nurl = "json://127.0.0.1:2"\n'
    )
    done = command("replay", table, "--messages", tmp_path / "m.jsonl", "--config", config)
    assert done.returncode == 0, done.stderr
    lines = lines_of(tmp_path / "m.jsonl")
    assert [line["type"] for line in lines] == ["incident.opened", "incident.resolved"] * 5
    assert {line["direction"] for line in lines} == {"down"}
    assert len({line["incident"] for line in lines}) == 5
    assert lines[0]["time"] == "2023-11-15T18:13:20Z"
    assert "load" in lines[0]["title"] + lines[0]["body"]
