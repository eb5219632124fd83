"""What a user is told of planted and of real events."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np
import pytest

from tests.prices import DAY, MINUTE, START, candles_of, walk
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.findings import Finding
from tickwatch.service.engine.incidents import Incidents
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.severity import weigh
from tickwatch.service.engine.stage import Setup
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.notify.notice import Notice
from tickwatch.service.schema.events import Alert, Band, Incident
from tickwatch.service.schema.ticks import CandleBatch, Candles
from tickwatch.service.schema.times import iso
from tickwatch.service.settings import Settings
from tickwatch.service.sources.files import read_candles

MODELS = ModelFolder(None).models
AT = 3500
RARITY = re.compile(r"About once in|The largest in|Rarer than")


def play(coins, cuts=(), **options):
    """Every event, with the incidents stored and loaded at each cut."""
    if isinstance(coins, dict):
        coins = [Candles(symbol, MINUTE, rows) for symbol, rows in coins.items()]
    setup = Setup(EngineOptions(forecaster="baseline", **options), MODELS, coins[0].interval)
    engine, events = Engine(setup), []
    last = max(int(coin.rows["time"][-1]) for coin in coins)
    for start, end in pairwise([0, *cuts, last + 1]):
        parts = [
            replace(c, rows=c.rows[slice(*c.rows["time"].searchsorted([start, end]))])
            for c in coins
        ]
        events += engine.process(CandleBatch.of(parts, watermark=end - 1)).events
        engine.incidents = Incidents(engine.incidents.save())
    return events


def told(events):
    """What a default target hears of, each checked for the faults that a message can have."""
    messages = [e for e in events if isinstance(e, Incident) and e.severity != "info"]
    alarms = defaultdict(set)
    for message in messages:
        notice = Notice.of(message)
        if message.status != "open":
            assert not RARITY.search(notice.text)
            assert not any(alarm in notice.text for alarm in alarms[message.id])
            continue
        alarms[message.id].add(message.message)
        assert len(RARITY.findall(notice.text)) <= 1
        if "market" in f"{notice.title} {message.message}".lower():
            assert len({series.split(":")[1] for series in message.series}) >= 3
        if move := message.move:
            sign = re.search("[+\N{MINUS SIGN}]", notice.title)[0]
            assert (sign == "+") == (move.to > move.origin) == (message.direction == "up")
    return messages


def falling(closes, start, minutes, share):
    progress = np.clip((np.arange(len(closes)) - start + 1) / minutes, 0, 1)
    return closes * (1 - share) ** progress


def crash():
    """Six coins fall 12% in half an hour and bounce; halfway, the last begins to lose 60% more."""
    coins = {}
    for seed, name in enumerate(["BTC", "ETH", "ADA", "DOT", "XRP", "SUI"]):
        closes = falling(walk(4500, seed), AT, 30, 0.12)
        closes = falling(closes, AT + 15, 15, 0.6 if name == "SUI" else 0)
        coins[f"{name}USDT"] = candles_of(falling(closes, AT + 40, 20, -0.05), spread=0.0002)
    return coins


def test_a_wick_is_critical_in_its_bar_and_names_its_low():
    candles = candles_of(walk(4000))
    candles["low"][AT] = 71.16
    first, last = told(play({"AUSDT": candles}))
    assert (first.severity, first.kind, first.move.to) == ("critical", "wick", 71.16)
    assert first.updated == iso(candles["time"][AT])
    assert "71.16" in first.title
    assert last.change == "resolved"


def test_a_move_across_a_halt_has_its_true_size_in_every_alert():
    closes = walk(4700)
    closes[AT:] *= 0.846 * closes[AT - 1] / closes[AT]
    candles = candles_of(closes)
    candles["time"][AT:] += 300 * MINUTE
    events = play({"AUSDT": candles})
    alerts = [e for e in events if isinstance(e, Alert) and e.time == iso(candles["time"][AT])]
    assert {alert.kind for alert in alerts} == {"sudden", "sustained", "large_move"}
    assert all(re.search(r"fell 15\.\d% (in|over) 5 hours", alert.message) for alert in alerts)
    first, last = told(events)
    assert first.title.startswith("A \N{MINUS SIGN}15.4% in 5 hours")
    assert last.move.change == pytest.approx(-0.154, abs=0.01)


def test_a_redenomination_is_told_once_and_later_falls_are_still_found():
    closes, falls = walk(9000), [AT + 240, AT + 740, AT + 2240, AT + 5240]
    closes[AT:] *= 1000
    for at in falls:
        closes[at:] *= 0.98
    candles = candles_of(closes)
    candles["time"][AT:] += 4 * DAY
    first, *later = (m for m in told(play({"AUSDT": candles})) if m.status == "open")
    assert first.move.change == pytest.approx(999, rel=0.01)
    assert "a factor of 1,000" in first.message
    assert {m.updated for m in later} >= set(map(iso, candles["time"][falls]))
    assert all(abs(m.move.change) < 0.2 for m in later)


def test_an_incident_follows_its_move_and_ends_with_the_total():
    closes = falling(falling(walk(4500), AT, 40, 0.7), AT + 45, 10, -1.5)
    *news, end = told(play({"SUIUSDT": candles_of(closes)}))
    falls = [m.move.change for m in news if m.direction == "down"]
    assert len({m.id for m in news}) == 1
    assert falls == sorted(falls, reverse=True)
    assert falls[0] > -0.1
    assert falls[-1] < -0.6
    assert len(news) <= 16
    assert re.fullmatch(r"SUI .\d+% in \d+ min, now [\d.]+", news[len(falls) - 1].title)
    assert news[-1].direction == "up"
    assert ", after \N{MINUS SIGN}7" in news[-1].title
    assert (end.change, end.direction) == ("resolved", "down")
    assert end.move.to == pytest.approx(closes.min())
    assert end.move.change == pytest.approx(-0.7, abs=0.02)


def test_a_crash_is_one_incident_that_names_its_worst_coin_and_bitcoin():
    messages = told(play(crash()))
    *_, last_fall = (m for m in messages if m.status == "open" and m.direction == "down")
    assert last_fall.title.startswith("Market falls: SUI")
    assert re.search(r"BTC .[\d.]+%( in \d+ \w+)? to [\d.]+", last_fall.message)
    (end,) = (m for m in messages if m.change == "resolved")
    assert (end.scope, end.leaders[0].symbol) == ("market", "SUIUSDT")


def test_messages_do_not_depend_on_where_batches_end():
    minutes = [*range(AT - 2, AT + 70), *np.random.default_rng(0).integers(500, 4400, 20).tolist()]
    cuts = [START + minute * MINUTE for minute in sorted(set(minutes))]
    assert msgspec.to_builtins(play(crash(), cuts)) == msgspec.to_builtins(play(crash()))


@pytest.mark.parametrize("seed", range(3))
def test_no_price_breaks_a_message(seed):
    rng, coins = np.random.default_rng(seed), crash()
    wild = [np.nan, np.inf, 0.0, -1.0, 5e-324, 1e-140, 1e-17, 1e17, 1e140, 1e308]
    for rows in coins.values():
        for name in ("high", "low", "close"):
            rows[name][rng.integers(AT - 200, AT + 200, 10)] = rng.choice(wild, 10)
            rows[name][AT + 300 : AT + 302] = 1e-300, 1e300
    events = play(coins, [START + AT * MINUTE])
    assert msgspec.json.decode(msgspec.json.encode(events), type=list[Alert | Incident]) == events
    assert all(Notice.of(event).title for event in events)


def test_a_small_move_and_a_volume_are_info_unless_rarity_alone_counts():
    closes = walk(AT)
    closes = np.r_[closes, closes[-1] * walk(600, 1, size=0.00004) / 100]
    closes[-100:] *= 0.994
    candles = candles_of(closes)
    candles["volume"][-50] *= 1000
    by_size, by_rarity = (
        [e for e in play({"AUSDT": candles}, severity_by=rule) if isinstance(e, Alert)]
        for rule in ("size", "rarity")
    )
    for at in (-100, -50):
        ours, theirs = (
            next(a for a in alerts if a.time == iso(candles["time"][at]) and a.kind == "sudden")
            for alerts in (by_size, by_rarity)
        )
        assert ours.severity == "info" != theirs.severity
        assert ours.probability == theirs.probability


@pytest.mark.parametrize(
    ("given", "rule"),
    [
        ({}, "size"),
        ({"info_below": 1e-3}, "size"),
        ({"warning_below": 1e-4}, "rarity"),
        ({"critical_below": 1e-6}, "rarity"),
        ({"severity_by": "rarity"}, "rarity"),
        ({"severity_by": "size", "warning_below": 2e-4}, "size"),
    ],
)
def test_thresholds_of_ones_own_mean_rarity_alone(given, rule):
    assert Settings(**given).engine_options().severity_by == rule


def finding(minute, series="binance:AUSDT:price", *, flags=None, **fields):
    time = START + minute * MINUTE
    usual = {
        "detector": "lookout",
        "severity": "critical",
        "direction": "down",
        "value": 1.0,
        "expected": Band(2, 3, 4),
        "probability": 1e-8,
        "return_period_s": 10**9,
        "backfilled": False,
        "message": "It is odd. About once in 30 years.",
    }
    alert = Alert(id=str(minute), time=iso(time), series=series, **{**usual, **fields})
    return Finding(alert, 0, time, MINUTE, **(flags or {}))


@pytest.mark.parametrize(
    ("series", "fields", "severity"),
    [
        ("ethereum:block:tx_count", {"direction": "up"}, "info"),
        ("ethereum:block:gas_used", {}, "info"),
        ("ethereum:block:gas_used", {"detector": "scusum"}, "critical"),
        ("ethereum:block:base_fee", {"direction": "up", "return_period_s": 86_400}, "info"),
        ("bitcoin:block:interval", {"direction": "up", "return_period_s": 10**7}, "warning"),
        ("bitcoin:hourly:tx_count", {}, "critical"),
        ("custom:block:volume", {}, "critical"),
    ],
)
def test_blocks_warn_only_of_what_an_operator_would_act_on(series, fields, severity):
    found = finding(0, series, **fields)
    weigh(found, {}, EngineOptions())
    assert found.alert.severity == severity


def test_a_held_incident_speaks_in_its_own_words_and_waits_for_its_release():
    incidents = Incidents()
    for minute, title, flags in [
        (0, "Off", {"holds": True}),
        (2000, "Further off", {"holds": True}),
        (5000, "Back", {"releases": True}),
    ]:
        incidents.expire(START + minute * MINUTE)
        incidents.add(finding(minute, kind="depeg", title=title, message=title, flags=flags))
        incidents.emit(START + minute * MINUTE)
    incidents.expire(START + 5001 * MINUTE)
    events, _ = incidents.drain()
    assert {event.kind for event in events} == {"depeg"}
    messages = [e for e in events if isinstance(e, Incident)]
    assert [Notice.of(m).title for m in messages] == ["Off", "Further off", "Back"]


def test_the_end_of_any_series_incident_repeats_no_alarm_and_links_to_its_chart():
    incidents = Incidents()
    incidents.add(finding(0, "custom:a b/c:value"))
    incidents.emit(START)
    incidents.expire(START + DAY)
    first, last = (Notice.of(m, "https://example.org") for m in told(incidents.drain()[0]))
    assert (first.title, last.title) == ("Critical: a b/c", "Resolved: a b/c")
    link = f"https://example.org/#/series/custom:a%20b%2Fc:value?at={iso(START)}"
    assert first.text.endswith(f"\n{link}")


@pytest.mark.parametrize(
    ("files", "days", "total"),
    [
        ("crash-2025-10/*", ("2025-10-07T21", "2025-10-12"), -0.84),
        ("basket-2021-05/*", ("2021-05-12", "2021-05-21"), -0.65),
        ("collapses/LUNA*", ("2022-05", "2022-06"), -0.999),
    ],
)
def test_a_real_crash_is_one_incident_with_its_true_size(real_data, files, days, total):
    first, last = (np.datetime64(day, "ms").astype(int) for day in days)
    coins = [
        replace(coin, rows=coin.rows[slice(*coin.rows["time"].searchsorted([first, last]))])
        for coin in read_candles(sorted(real_data.glob(files)))
    ]
    messages = [m for m in told(play(coins)) if m.move and m.kind != "depeg"]
    worst = min(messages, key=lambda message: message.move.change)
    assert worst.move.change == pytest.approx(total, abs=0.01)
    assert {m.id for m in messages if m.move.change < total * 0.75} == {worst.id}
