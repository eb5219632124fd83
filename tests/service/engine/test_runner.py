from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from tickwatch.detectors._kernel import record
from tickwatch.service.engine import stages
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.models import Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup, Stage
from tickwatch.service.schema.ticks import POINT, PointBatch

SETUP = Setup(EngineOptions(), Models(), None)


class Total(Stage):
    name, metrics, inputs = "total", ("",), ("value",)
    outputs = state = record(total="f8")

    def step(self, states, rows, inputs):
        totals = np.empty(len(rows))
        for i, row in enumerate(rows):
            totals[i] = states["total"][row] = states["total"][row] + inputs["value"][i]
        return {"total": totals}


class Doubled(Stage):
    name, metrics, inputs, outputs = "doubled", ("",), ("total",), record(doubled="f8")

    def serves(self, owner):
        return owner != "custom:b:value"

    def step(self, states, rows, inputs):
        return {"doubled": 2 * inputs["total"]}


class InHundredths(Total):
    version = 2

    def migrate(self, old, version):
        return np.array([(100 * total,) for total in old["total"]], self.state)


@pytest.fixture(autouse=True)
def registry(monkeypatch):
    monkeypatch.setattr(stages, "STAGES", chosen := [Total, Doubled])
    return chosen


def ones(count, first=0):
    """`count` points for each of two series."""
    rows = np.array([(t, t, 1, np.nan) for t in range(first, first + count) for _ in "ab"], POINT)
    return PointBatch(["custom:a:value", "custom:b:value"], np.tile([0, 1], count), rows)


def test_a_stage_reads_an_earlier_one_also_on_threads_and_skips_whom_it_does_not_serve():
    with ThreadPoolExecutor(2) as threads:
        doubled = Engine(SETUP, threads).process(ones(500)).scores.readings[""]["doubled"]
    assert doubled[::2].tolist() == list(range(2, 1001, 2))
    assert np.isnan(doubled[1::2]).all()


def test_a_wanted_stage_brings_what_it_reads_from():
    assert len(Engine(SETUP, wanted=lambda stage: stage.name == "doubled").stages) == 2
    assert len(Engine(SETUP, wanted=lambda stage: stage.name == "total").stages) == 1


def test_an_older_version_is_migrated_and_a_newer_one_is_not_guessed_at(registry):
    old = Engine(SETUP)
    old.process(ones(3))
    registry[0] = InHundredths
    new = Engine(SETUP)
    new.restore(old.save())
    assert new.process(ones(1, 3)).scores.readings[""]["total"].tolist() == [301, 301]
    registry[0] = Total
    back = Engine(SETUP)
    back.restore(new.save())
    assert [stage.name for stage in back.missing()] == ["total"]


def test_ticks_already_seen_are_ignored_and_old_catch_up_is_marked():
    engine = Engine(SETUP)
    engine.process(ones(3))
    readings = engine.process(replace(ones(4, 1), fresh_from=4)).scores.readings[""]
    assert readings["ordinal"].tolist() == [4, 4, 5, 5]
    assert readings["backfilled"].tolist() == [True, True, False, False]
