"""What a user is told of pumps, depegs, stuck prices and steady volumes."""

import numpy as np
import pytest

from tests.detectors.patterns.bars import (
    DAY,
    START,
    candles_of,
    frozen,
    pegged,
    pump,
    thin_pair,
    walk,
)
from tests.service.engine.test_incidents import play, told
from tickwatch.service.notify.notice import Notice
from tickwatch.service.schema.events import Alert
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import parse_time

AT = 2 * DAY + 733


def bar_of(time):
    return (parse_time(time) - START) // MINUTE


def alerts_of(events, kind):
    return [event for event in events if isinstance(event, Alert) and event.kind == kind]


def titles(events):
    return [Notice.of(message).title for message in told(events)]


def test_a_slide_warns_by_half_a_percent_is_critical_by_two_and_gets_no_all_clear():
    closes = np.concatenate([pegged(AT), np.linspace(1, 0.97, DAY), pegged(10 * DAY, 0.97)])
    messages = told(play({"PEGUSDT": candles_of(closes.round(4))}))
    assert {(m.status, m.kind, m.id) for m in messages} == {("open", "depeg", messages[0].id)}
    first = {m.severity: closes[bar_of(m.updated)] for m in reversed(messages)}
    assert first["warning"] > 0.995
    assert first["critical"] > 0.98
    assert messages[-1].move.change < -0.02


def test_a_depeg_is_told_to_its_end_however_it_is_batched():
    candles = candles_of(np.concatenate([pegged(AT), [0.97], np.full(300, 0.7), pegged(200)]))
    candles["low"][AT + 1] = 0.65
    for cuts in ([], candles["time"][[AT, AT + 1, AT + 100, AT + 360, AT + 361]].tolist()):
        events = play({"USDEUSDT": candles}, cuts)
        assert titles(events) == [
            "USDE off its peg for 1 min: −3.0%, now 0.97",
            "USDE off its peg for 2 min: −35% to 0.65, now 0.70",
            "USDE is back at its peg after 6 hours, now 1.00",
        ]
        assert bar_of(told(events)[-1].resolved) == AT + 360


def test_swings_off_the_peg_are_not_each_a_large_move():
    swings = np.random.default_rng(0).uniform(0.85, 0.95, 500)
    events = play({"USDCUSDT": candles_of(np.append(pegged(AT), swings))})
    assert alerts_of(events, "depeg")
    assert not alerts_of(events, "large_move") + alerts_of(events, "wick")


def test_a_peg_that_is_given_up_is_not_called_resolved():
    closes = np.append(pegged(DAY), pegged(11 * DAY, 0.5))
    last = titles(play({"USTUSDT": candles_of(closes)}))[-1]
    assert last.startswith("UST has not regained its peg in 10 days")


@pytest.mark.parametrize("jump", [1.0, 0.97])
def test_a_frozen_price_warns_and_is_not_critical_when_it_moves_again(jump):
    closes = frozen(4 * DAY, AT, AT + 800)["close"]
    closes[AT + 800 :] *= jump
    events = play({"ABCUSDT": candles_of(closes)})
    opened, resolved, *_ = told(events)
    assert (opened.kind, opened.severity, resolved.id) == ("stuck", "warning", opened.id)
    assert AT < bar_of(opened.updated) < AT + 30
    assert (bar_of(resolved.resolved), resolved.message[-13:]) == (AT + 800, "for 13 hours.")
    assert all(event.severity != "critical" for event in events)
    resumed = [e for e in events if isinstance(e, Alert) and bar_of(e.time) == AT + 800]
    assert bool(resumed) == (jump < 1)
    assert all(bar_of(alert.move.since) < AT + 30 for alert in resumed)


def test_a_volume_that_turns_constant_is_soon_no_news():
    volume = np.random.default_rng(0).lognormal(3, 0.5, 14 * DAY)
    volume[2000:] = 2
    events = play({"FLATUSDT": candles_of(walk(14 * DAY), volume)})
    bars = [bar_of(e.time) for e in events if isinstance(e, Alert) and e.series.endswith("volume")]
    assert 2000 <= max(bars) < 3 * DAY


def thin_basket(pumped):
    coins = {f"C{k}BTC": thin_pair(3 * DAY, seed=k) for k in range(5)}
    for candles in list(coins.values())[:pumped]:
        pump(candles, AT)
    return coins


@pytest.mark.parametrize("size", [1, 5])
def test_a_pump_is_named_in_its_own_bar(size):
    events = play(dict(list(thin_basket(pumped=1).items())[:size]))
    (alert,) = alerts_of(events, "pump")
    assert (bar_of(alert.time), alert.move.change) == (AT, pytest.approx(0.2))
    assert "Takers bought 70%" in alert.message
    assert any(title.startswith("C0BTC looks pumped: +20.0% to ") for title in titles(events))


def test_a_spike_of_the_whole_market_is_no_pump():
    assert not alerts_of(play(thin_basket(pumped=4)), "pump")


def test_severity_by_rarity_applies_to_them_too():
    coins = {"ABCUSDT": frozen(3 * DAY, AT, AT + 100)}
    (alert,) = alerts_of(play(coins, severity_by="rarity"), "stuck")
    assert alert.severity == "critical"
