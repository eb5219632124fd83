import numpy as np
import pytest

from tests.prices import DAY, MINUTE, candles_of, walk
from tickwatch.service.engine.chances import STEPS, chance_of_firing
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.prediction import predict
from tickwatch.service.engine.stage import Setup
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.conditions import make_rule
from tickwatch.service.schema.control import RuleRequest
from tickwatch.service.schema.ticks import HOUR, CandleBatch, Candles

OWNER = "binance:AUSDT"


def rule_of(**condition):
    return make_rule(RuleRequest(series="a", **condition), f"{OWNER}:price")


@pytest.fixture(scope="module")
def fan():
    engine = Engine(Setup(EngineOptions(forecaster="baseline"), ModelFolder(None).models, MINUTE))
    engine.process(CandleBatch.of([Candles("AUSDT", MINUTE, candles_of(walk(4000)))]))
    return predict(engine, OWNER, "price", STEPS).fan


def test_a_fall_within_a_day_is_likelier_than_one_from_the_last_price(fan):
    from_here = chance_of_firing(rule_of(below=0.95 * fan.last), fan, [])
    assert from_here == fan.touch(0.95 * fan.last)[-1]
    assert 0 < from_here < chance_of_firing(rule_of(change=-0.05, within="1d"), fan, []) < 1


@pytest.mark.parametrize("change", [-0.3, 0.3])
def test_a_move_under_way_counts_until_its_start_leaves_the_window(fan, change):
    rule, start = rule_of(change=change, within="1w"), fan.last / (1 + 0.99 * change)
    anew = chance_of_firing(rule, fan, [])
    ages = (DAY, 7 * DAY - HOUR, 7 * DAY)
    chances = [chance_of_firing(rule, fan, [(age, start)]) for age in ages]
    assert anew < 0.05
    assert chances[0] > 0.7
    assert np.all(np.diff(chances) < 0)
    assert chances[-1] == anew
