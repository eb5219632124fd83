from itertools import pairwise

import msgspec
import numpy as np
import pytest

from tests.service.engine.test_engine import between
from tests.service.running import PRICE, START, eventful_market
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.rules import backtest
from tickwatch.service.engine.stage import Setup
from tickwatch.service.engine.triggers import Trigger
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.replay.player import play
from tickwatch.service.replay.rules import ReplayRules
from tickwatch.service.schema.conditions import make_rule
from tickwatch.service.schema.control import RuleRequest
from tickwatch.service.schema.ticks import MINUTE, POINT, CandleBatch, blank_candles
from tickwatch.service.schema.times import iso
from tickwatch.service.store import checkpoint


def rule_on(series=PRICE, **terms):
    return make_rule(RuleRequest(series=series, **terms), series)


def candles(*bars):
    """Each bar is one price, or its open, high, low and close."""
    rows = blank_candles(len(bars))
    rows["time"], rows["volume"] = START + MINUTE * np.arange(len(bars)), 1
    prices = np.array([np.broadcast_to(bar, 4) for bar in bars], float)
    rows["open"], rows["high"], rows["low"], rows["close"] = prices.T
    return rows


def firings(rule, ticks):
    trigger = Trigger(rule, None if ticks.dtype == POINT else MINUTE)
    return [reading.at for reading in trigger.readings(ticks) if trigger.step(reading)]


@pytest.mark.parametrize(
    ("terms", "bars", "expected"),
    [
        ({"below": 100}, [102, (102, 102, 99, 102), 102], [1]),
        ({"above": 100}, [98, 100, (98, 101, 98, 98), 98, 101], [2, 4]),
        ({"below": 100}, [99, 100.9, 99.9, 100.5, 99, 101, 99], [0, 6]),
        ({"below": 0.995}, [0.99, *[1] * 59, 0.99, *[1] * 60, 0.99], [0, 121]),
        ({"below": 100}, [102, np.nan, 0, -1, np.inf, 102], []),
        ({"change": -0.05, "within": "3m"}, [100, 98, 95, 94, 94, 94, 94, 89], [2, 7]),
        ({"change": -0.05, "within": "3m"}, [100, 98, 96, 94, 92], []),
        ({"change": 0.05, "within": "1h"}, [100, (100, 100, 96, 100), (100, 101, 100, 100)], [2]),
        # The high may have come after the low, but not after the close.
        ({"change": -0.05, "within": "1m"}, [(100, 104, 97, 103), (103, 110, 103, 104)], [1]),
    ],
)
def test_when_a_rule_fires(terms, bars, expected):
    assert firings(rule_on(**terms), candles(*bars)) == expected


def test_a_series_that_is_zero_or_negative():
    values = [0, 5, -10, -10, -16, 0, -1]
    points = np.array([(k, k * MINUTE, v, np.nan) for k, v in enumerate(values)], POINT)
    assert firings(rule_on("custom:x:value", below=0), points) == [2, 6]
    assert firings(rule_on("custom:x:value", change=-0.5, within="1m"), points) == [2, 4]


def test_the_window_finds_what_a_search_of_every_pair_does():
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.003, 3000).cumsum())
    falls = [close / closes[max(k - 29, 0) : k + 1].max() - 1 for k, close in enumerate(closes)]
    armed, expected = True, []
    for k, fall in enumerate(falls):
        expected += [k] * bool(armed and fall <= -0.03)
        armed = fall > -0.015 or (armed and fall > -0.03)
    assert len(expected) > 5
    assert firings(rule_on(change=-0.03, within="30m"), candles(*closes)) == expected


@pytest.fixture(scope="module")
def new_engine():
    setup = Setup(EngineOptions(forecaster="baseline"), ModelFolder(None).models, MINUTE)
    return lambda: Engine(setup)


def rule_alerts(outcome):
    return [event for event in outcome.events if event.kind == "rule"]


def test_alerts_depend_neither_on_batches_nor_on_checkpoints(new_engine):
    market = eventful_market(1)
    rows = market[0].rows
    rules = [rule_on(below=float(np.median(rows["close"]))), rule_on(change=0.004, within="2h")]
    whole, engine, pieces = new_engine(), new_engine(), []
    for rule in rules:
        whole.rules.add(rule)
        engine.rules.add(rule)
    expected = rule_alerts(whole.process(between(market, 0, 2**60)))
    for first, end in pairwise([0, *rows["time"][200::200].tolist(), 2**60]):
        pieces += rule_alerts(engine.process(between(market, first, end)))
        stored, engine = list(checkpoint.encode(engine.save())), new_engine()
        engine.restore(map(checkpoint.decode, stored))
    assert msgspec.to_builtins(pieces) == msgspec.to_builtins(expected)
    assert engine.rules.current() == whole.rules.current()
    for rule in rules:
        fired = sum(alert.rule == rule.id for alert in expected)
        assert backtest(rule, MINUTE, rows)[0].fired == fired > 0


def test_a_rule_is_not_spent_on_bars_that_no_target_hears_of(new_engine):
    engine, rows = new_engine(), candles(*[90] * 9)
    engine.rules.add(rule_on(below=100))
    engine.enroll(["binance:DEMOAUSDT"], START + 3 * MINUTE)
    batch = CandleBatch(["DEMOAUSDT"], np.zeros(9, np.int64), rows, fresh_from=START + 7 * MINUTE)
    assert [(alert.time, alert.backfilled) for alert in rule_alerts(engine.process(batch))] == [
        (iso(START + 3 * MINUTE), True),
        (iso(START + 6 * MINUTE), False),
    ]


def test_a_replay_finds_a_rules_series_and_counts_from_its_start(new_engine):
    requests = [RuleRequest(series="demoa", below=100), RuleRequest(series="demoa/ustd", below=1)]
    rules, setup = ReplayRules(requests, START + MINUTE), new_engine().setup
    batch = CandleBatch(["DEMOAUSDT"], np.zeros(5, np.int64), candles(90, 90, 110, 90, 90))
    play([batch], setup.options, setup.models, [rules], start=START + MINUTE, rules=rules)
    assert list(rules.lines()) == [
        "Rule: DEMOAUSDT below 100 fired 2 times.",
        f"Rule: no series matches 'demoa/ustd'. Did you mean {PRICE!r}?",
    ]
