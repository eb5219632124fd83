import json
import shutil
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest

from tests.service.running import START, eventful_market
from tickwatch.detectors.models import PRETRAINED
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.incidents import Incidents
from tickwatch.service.engine.models import Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup
from tickwatch.service.model_folder import ModelFolder, load_model
from tickwatch.service.schema.events import Alert, Incident
from tickwatch.service.schema.ticks import MINUTE, CandleBatch

SHOCK = START - 200 * MINUTE


@pytest.fixture(scope="module")
def new_engine():
    models = ModelFolder(None).models
    return lambda **options: Engine(Setup(EngineOptions(**options), models, MINUTE))


def between(market, first, end):
    parts = [
        replace(c, rows=c.rows[(c.rows["time"] >= first) & (c.rows["time"] < end)]) for c in market
    ]
    return CandleBatch.of(parts, watermark=end - 1)


def shocked(*falls):
    """Each fall is (coins, minutes after SHOCK, share of the price)."""
    market = eventful_market(8)
    for coins, minutes, share in falls:
        for rows in (market[coin].rows for coin in coins):
            time = SHOCK + minutes * MINUTE
            for name in ("open", "high", "low", "close"):
                rows[name][rows["time"] >= time + MINUTE * (name in ("open", "high"))] *= 1 - share
    return market


def events_around_shock(engine, market):
    engine.process(between(market, 0, SHOCK))
    return engine.process(between(market, SHOCK, SHOCK + 100 * MINUTE))


def test_results_depend_neither_on_batches_nor_on_restarts(new_engine):
    market, end = shocked((range(8), 0, 0.05), ([2], 3, 0.2)), START + 400 * MINUTE
    whole = new_engine().process(between(market, 0, end)).events
    cuts = np.sort(np.random.default_rng(0).integers(-1500, 400, 40)) * MINUTE + START
    stored, incidents, pieces = [], None, []
    for first, last in zip([0, *cuts.tolist()], [*cuts.tolist(), end], strict=True):
        engine = new_engine()
        engine.restore(stored)
        engine.incidents = Incidents(incidents)
        pieces += engine.process(between(market, first, last)).events
        stored, incidents = engine.save(), engine.incidents.save()
    assert len(whole) > 20
    assert msgspec.to_builtins(pieces) == msgspec.to_builtins(whole)


def test_a_crash_is_one_incident_and_a_coin_that_breaks_away_another(new_engine):
    market = shocked(*((range(8), minute, 0.03) for minute in range(3)), ([2], 10, 0.2))
    outcome = events_around_shock(new_engine(), market)
    grave = [i for i in outcome.incidents if i.severity != "info" and not i.merged_into]
    assert sorted((i.scope, i.subject, i.own_move, i.status) for i in grave) == [
        ("market", None, False, "resolved"),
        ("single", "binance:DEMOCUSDT", True, "resolved"),
    ]
    crash = next(incident for incident in grave if incident.scope == "market")
    assert crash.alert_count >= 8
    assert "DEMOCUSDT" not in [leader.symbol for leader in crash.leaders]
    told = [e.change for e in outcome.events if isinstance(e, Incident) and e.id == crash.id]
    assert (told[0], told[-1]) == ("opened", "resolved")
    assert len(told) <= 4


def test_a_worse_alert_escalates(new_engine):
    outcome = events_around_shock(new_engine(), shocked(([1], 0, 0.012), ([1], 10, 0.3)))
    told = [e for e in outcome.events if isinstance(e, Incident) and "DEMOB" in str(e.subject)]
    assert [incident.change for incident in told] == ["opened", "escalated", "resolved"]
    assert told[1].probability < told[0].probability


def test_a_slow_symbol_delays_only_afca_which_says_that_it_was_missing(new_engine):
    engine, market = new_engine(), shocked(([0], 0, 0.2))
    engine.process(between(market, 0, SHOCK))
    punctual = between(market[:-1], SHOCK, SHOCK + MINUTE)
    early = engine.process(replace(punctual, watermark=None)).events
    assert {alert.detector for alert in early} == {"lookout", "scusum"}
    sealed = engine.process(CandleBatch.of([], watermark=SHOCK)).events
    (own,) = (event for event in sealed if isinstance(event, Alert))
    assert "DEMOAUSDT fell 20" in own.message
    assert "incomplete: 7 of 8 coins" in own.message


def test_a_malformed_candle_affects_its_symbol_alone(new_engine):
    clean, spoiled = eventful_market(2), eventful_market(2)
    spoiled[0].rows["close"][-500:-496] = np.nan, -1, np.inf, 0
    ours, theirs = (new_engine().process(between(m, 0, 2**60)).scores for m in (spoiled, clean))
    chances = [s.readings["price"]["p_lookout"] for s in (ours, theirs)]
    np.testing.assert_array_equal(chances[0][ours.index == 1], chances[1][theirs.index == 1])
    assert np.isfinite(chances[0][ours.index == 0][-490:]).all()


def test_a_change_of_forecaster_raises_no_burst(new_engine):
    market, old, new = (
        eventful_market(),
        new_engine(forecaster="baseline"),
        new_engine(forecaster="lstm"),
    )
    past = between(market, 0, SHOCK)
    old.process(past)
    new.restore(old.save())
    history = {f"binance:{c.symbol}": c.rows[c.rows["time"] < SHOCK] for c in market}
    missing = new.missing()
    assert {stage.name for stage in missing} == {"network", "selection"}
    assert all(sorted(owners) == sorted(history) for owners in missing.values())
    new.rebuild(missing, history)
    assert (new.missing(), new.incidents.drain()) == ({}, ([], []))
    assert new.serving("binance:DEMOAUSDT", "price").name == "candles-1m"
    chances = new.process(between(market, SHOCK, START)).scores.readings["price"]["p_lookout"]
    assert np.mean(chances < 0.01) < 0.03


def test_the_market_incidents_of_two_shards_have_ids_of_their_own(new_engine):
    ids = []
    for shard in range(2):
        engine = new_engine()
        engine.incidents = Incidents(None, shard)
        outcome = events_around_shock(engine, shocked((range(8), 0, 0.05)))
        ids += [incident.id for incident in outcome.incidents if incident.scope == "market"]
    assert len(set(ids)) == len(ids) == 2


def test_a_rebuilt_drift_model_has_seen_its_driver():
    model = load_model(Path(__file__).parent.parent / "store" / "format-1" / "drift.onnx")
    names = [str(model.network.card.settings[role]) for role in ("target", "driver")]
    market = [replace(c, symbol=name) for c, name in zip(eventful_market(2), names, strict=True)]
    whole = Engine(Setup(EngineOptions(), Models([model]), MINUTE))
    whole.process(between(market, 0, 2**60))
    rebuilt = Engine(whole.setup)
    rebuilt.restore(saved for saved in whole.save() if saved.key != "network:price")
    ((stage, owners),) = rebuilt.missing().items()
    past = {f"binance:{coin.symbol}": coin.rows for coin in market}
    rebuilt.rebuild({stage: owners}, {owner: past[owner] for owner in (*owners, *stage.needs())})
    ours, theirs = ([s.rows.tobytes() for s in engine.save()] for engine in (rebuilt, whole))
    assert ours == theirs


def test_state_of_another_model_file_is_not_taken(tmp_path, new_engine):
    card = json.loads((PRETRAINED / "candles-1m.json").read_text())
    card["settings"]["seed"] += 1
    (tmp_path / "other.json").write_text(json.dumps(card))
    shutil.copy(PRETRAINED / "candles-1m.onnx", tmp_path / "other.onnx")
    old, new = new_engine(), Engine(Setup(EngineOptions(), ModelFolder(tmp_path).models, MINUTE))
    old.process(between(eventful_market(1), 0, SHOCK))
    new.restore(old.save())
    assert {stage.name for stage in new.missing()} == {"network", "selection"}
