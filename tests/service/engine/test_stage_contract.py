"""What every stage in the registry must do. A new stage is checked without a line here."""

from dataclasses import dataclass, replace
from functools import cache

import msgspec
import numpy as np
import pytest

from tests.service.running import START, eventful_market
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.incidents import Incidents
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup
from tickwatch.service.engine.stages import STAGES
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.events import Alert
from tickwatch.service.schema.ticks import HOUR, MINUTE, POINT, CandleBatch, PointBatch
from tickwatch.service.store import checkpoint

every_stage = pytest.mark.parametrize("kind", STAGES, ids=lambda kind: kind.name)


@cache
def setups():
    models = ModelFolder(None).models
    return [
        Setup(EngineOptions(method=method), models, interval)
        for method in ("repaired", "published")
        for interval in (MINUTE, None)
    ]


def setups_of(kind):
    """For candles and for points, the first setup that runs this stage."""
    found = {}
    for number, setup in enumerate(setups()):
        if list(kind.build(setup)):
            found.setdefault(setup.interval, number)
    assert found, "no setup builds it"
    return found.values()


@cache
def ticks(interval):
    """Seven coins through a crash, or three hourly series with a spike. All in order of time."""
    if interval:
        batch = CandleBatch.of(eventful_market(7))
    else:
        values = np.random.default_rng(0).poisson(1000, (3, 700)).astype(float)
        values[0, 600] *= 3
        rows = [(k * HOUR, k * HOUR, v, np.nan) for each in values for k, v in enumerate(each)]
        names = ["custom:a:tx_count", "custom:b:value", "binance-usdm:AUSDT:open_interest"]
        batch = PointBatch(names, np.repeat([0, 1, 2], 700), np.array(rows, POINT))
    order = np.lexsort((np.array(batch.owner_ids)[batch.owners], batch.rows["time"]))
    return replace(batch, owners=batch.owners[order], rows=batch.rows[order])


def piece(batch, first, end):
    """The rows from `first` to `end`, which may cut through a bar."""
    part = replace(batch, owners=batch.owners[first:end], rows=batch.rows[first:end])
    if isinstance(batch, PointBatch):
        return part
    is_last = end >= len(batch.rows)
    return replace(part, watermark=2**60 if is_last else int(batch.rows["time"][end]) - 1)


@dataclass
class Run:
    engine: Engine
    columns: dict
    events: list

    def state(self, stage):
        return [s.rows.tobytes() for s in self.engine.save() if s.key.startswith(stage.key)]


def play(setup, batch, cuts=(), *, restarts=False):
    engine, outcomes = Engine(setup), []
    for first, end in zip([0, *cuts], [*cuts, len(batch.rows)], strict=True):
        if restarts:
            parts = list(map(checkpoint.decode, checkpoint.encode(engine.save())))
            incidents, engine = Incidents(engine.incidents.save()), Engine(setup)
            engine.restore(parts)
            engine.incidents = incidents
            assert not engine.missing()
        outcomes.append(engine.process(piece(batch, first, end)))
    columns = {
        (metric, name): np.concatenate([o.scores.readings[metric][name] for o in outcomes])
        for metric, readings in outcomes[-1].scores.readings.items()
        for name in readings
    }
    return Run(engine, columns, [event for outcome in outcomes for event in outcome.events])


@cache
def run(number, way):
    setup = setups()[number]
    batch = ticks(setup.interval)
    if way == "whole":
        return play(setup, batch)
    if way == "awkward":
        return play(setup, awkward(batch), [len(batch.rows) // 3])
    random, size = np.random.default_rng(1), len(batch.rows)
    crash = np.searchsorted(batch.rows["time"], START) + random.integers(0, 300, 15)
    cuts = sorted({*random.integers(1, size, 10).tolist(), *crash[crash < size].tolist()})
    return play(setup, batch, cuts, restarts=way == "restarts")


def awkward(batch):
    """The first owner is flat, the second has gaps and unusable values, and all miss some hours."""
    rows, second = batch.rows.copy(), np.flatnonzero(batch.owners == 1)
    for name in {"open", "high", "low", "close", "volume", "value"} & {*rows.dtype.names}:
        rows[name][batch.owners == 0] = 2.0
        rows[name][second[[5, 300, 301, 302, 650]]] = 0.0, np.nan, -1.0, np.inf, 1e99
    kept = np.ones(len(rows), bool)
    kept[second[400:500]] = kept[len(rows) // 2 : len(rows) * 2 // 3] = False
    return replace(batch, rows=rows).where(kept)


def instances(kind, played):
    return [stage for stage in played.engine.stages if type(stage) is kind]


@every_stage
@pytest.mark.parametrize("way", ["pieces", "restarts"])
def test_neither_batching_nor_a_restart_changes_anything(kind, way):
    for number in setups_of(kind):
        whole, other = run(number, "whole"), run(number, way)
        for stage in instances(kind, whole):
            for column in map(stage.column, stage.outputs.names):
                assert other.columns[column].tobytes() == whole.columns[column].tobytes(), column
            assert other.state(stage) == whole.state(stage)


@pytest.mark.parametrize("number", range(2))
@pytest.mark.parametrize("way", ["pieces", "restarts"])
def test_alerts_and_incidents_do_not_change_either(number, way):
    whole, other = (msgspec.to_builtins(run(number, each).events) for each in ("whole", way))
    assert whole
    for kind in ("alert", "incident"):
        ours, theirs = ([e for e in events if e["type"] == kind] for events in (other, whole))
        assert sorted(ours, key=str) == sorted(theirs, key=str)


@every_stage
def test_gaps_flat_input_and_unusable_values_are_safe(kind):
    for number in setups_of(kind):
        played = run(number, "awkward")
        for stage in instances(kind, played):
            if stage.detector:
                chances = played.columns[stage.metric, f"p_{stage.detector}"]
                assert not ((chances < 0) | (chances > 1)).any()
                assert np.isfinite(chances).any()
        alerts = [event for event in played.events if isinstance(event, Alert)]
        assert not [a for a in alerts if a.series.startswith(played.engine.owners[0])]
        assert not [a.message for a in alerts if "nan" in a.message.split()]


@every_stage
def test_a_lost_state_is_rebuilt_from_the_ticks_and_no_other_is_touched(kind):
    for number in setups_of(kind):
        whole, engine = run(number, "whole"), Engine(setups()[number])
        lost = {stage.key for stage in instances(kind, whole) if stage.state is not None}
        engine.restore(saved for saved in whole.engine.save() if saved.key not in lost)
        missing, batch = engine.missing(), ticks(engine.setup.interval)
        assert {stage.key for stage in missing} == lost
        past = {o: batch.rows[batch.owners == k] for k, o in enumerate(batch.owner_ids)}
        engine.rebuild(missing, past)
        assert not engine.missing()
        rebuilt = Run(engine, {}, [])
        # What owners share is not unlearned, so the points' rebuild starts from a wiser pool.
        exact = [s for s in engine.stages if engine.setup.interval or s.key not in lost]
        assert [rebuilt.state(s) == whole.state(s) for s in exact] == [True] * len(exact)


def test_stages_have_names_of_their_own():
    assert len({kind.name for kind in STAGES}) == len(STAGES)
