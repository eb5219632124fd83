"""Log entries that make the engine fail."""

from contextlib import suppress

import numpy as np
import pytest

from tests.service.store.test_commit import SHARD, new_engine
from tickwatch.service.engine import stages
from tickwatch.service.engine.stage import Stage
from tickwatch.service.schema.events import Alert
from tickwatch.service.schema.ticks import MINUTE, CandleBatch, blank_candles
from tickwatch.service.store import entries
from tickwatch.service.store.commit import Work
from tickwatch.service.store.replica import OutOfStepError, Replica

POISON, WARM = 666.0, 1500
A, B, C = (f"binance:{name}" for name in "ABC")


class Fragile(Stage):
    name, metrics = "fragile", ("price",)

    def step(self, states, rows, inputs):
        if self.fails(inputs.ticks):
            raise ArithmeticError("poisoned")
        return {}

    def fails(self, ticks):
        return POISON in ticks["volume"]


@pytest.fixture
def fragile(monkeypatch):
    monkeypatch.setattr(stages, "STAGES", [*stages.STAGES, Fragile])


def bars(names, minutes, *, complete=True, poisoned="", crashed=""):
    rows, owners = blank_candles(len(minutes) * len(names)), np.arange(len(names))
    rows["time"], owners = np.repeat(minutes, len(names)) * MINUTE, np.tile(owners, len(minutes))
    closes = 100 + np.random.default_rng(minutes[0]).normal(0, 0.05, len(rows))
    closes[owners == (names.find(crashed) if crashed else -1)] = 70
    for field in ("open", "high", "low", "close", "volume"):
        rows[field] = closes
    rows["volume"][owners == (names.find(poisoned) if poisoned else -1)] = POISON
    return CandleBatch(
        list(names), owners, rows, watermark=minutes[-1] * MINUTE if complete else None
    )


def score(*batches):
    """As a scorer does: after a failure, start again. Gives the replica and its work."""
    replica = Replica(None, SHARD, None)
    log = [entries.encode(batch) for batch in (bars("ABC", range(WARM)), *batches)]
    for _ in range(10):
        replica.engine, work = new_engine(), Work("")
        with suppress(OutOfStepError):
            for number, stored in enumerate(log):
                replica.apply(f"{number}-0", stored, work if number else None)
            return replica, work
    raise AssertionError("the log is stuck")


def stored(work):
    return {(owner, ordinal - WARM - 1) for owner, ordinal, _ in work.chunks}


def at_fault(replica):
    return {position: aside.owners for position, aside in replica.set_aside.items()}


def test_a_coin_that_alerts_beside_one_that_fails_keeps_its_alert(fragile):
    replica, work = score(bars("ABC", [WARM], poisoned="A", crashed="B"))
    assert at_fault(replica) == {"1-0": [A]}
    assert f"{B}:price" in {event.series for event in work.events if isinstance(event, Alert)}


def test_a_waiting_bar_that_fails_its_basket_does_not_block_later_minutes(fragile, monkeypatch):
    monkeypatch.setattr(Fragile, "scope", "basket")
    early = bars("AB", [WARM], complete=False, poisoned="A")
    replica, work = score(early, bars("C", [WARM]), bars("ABC", [WARM + 1]))
    assert at_fault(replica) == {"2-0": [A]}
    assert stored(work) == {(B, 0), (C, 0), (A, 1), (B, 1), (C, 1)}


def test_a_basket_that_fails_only_as_a_whole_costs_one_minute(fragile, monkeypatch):
    monkeypatch.setattr(Fragile, "scope", "basket")
    monkeypatch.setattr(Fragile, "fails", lambda _, t: len(t) > 2 and POISON in t["volume"])
    early = bars("AB", [WARM], complete=False, poisoned="A")
    replica, work = score(early, bars("C", [WARM]), bars("ABC", [WARM + 1]))
    assert at_fault(replica) == {"2-0": []}
    assert {owner for owner, _ in stored(work)} == {A, B, C}


def test_a_failure_that_passes_costs_nothing(fragile, monkeypatch):
    once = iter([True])
    monkeypatch.setattr(Fragile, "fails", lambda _, t: len(t) == 3 and next(once, False))
    replica, work = score(bars("ABC", [WARM]))
    assert not replica.set_aside
    assert stored(work) == {(A, 0), (B, 0), (C, 0)}
