import numpy as np
import pytest

from tests.detectors.horizon.markets import hourly, walk
from tickwatch.service.api.freshness import Clock
from tickwatch.service.api.routes.forecasts import _heading
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.models import Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.prediction import predict
from tickwatch.service.engine.stage import Setup
from tickwatch.service.schema.ticks import HOUR, MINUTE, CandleBatch, Candles

OWNER, CANDLES = "binance:X", walk(100 * 60)


def new_engine():
    setup = Setup(EngineOptions(), Models(), MINUTE)
    return Engine(setup, wanted=lambda stage: stage.serves_forecasts)


@pytest.fixture
def engine():
    young = new_engine()
    young.process(CandleBatch.of([Candles("X", MINUTE, CANDLES[-600:])]))
    return young


def test_a_young_series_is_cautious_until_hourly_candles_warm_it_up(engine):
    def caution(horizon):
        made = predict(engine, OWNER, "price", np.array([horizon]))
        return _heading("", horizon, made, Clock(0, 0, MINUTE, 1))["caution"]

    assert caution(300) is None
    assert "supports 300 minutes ahead, not 1,440" in caution(1440)
    engine.prime(CandleBatch.of([Candles("X", HOUR, hourly(CANDLES))]))
    assert caution(1440) is None


def test_the_first_hour_is_served_while_the_horizon_stage_is_rebuilt(engine):
    upgraded, day = new_engine(), np.array([1440])
    upgraded.restore(part for part in engine.save() if not part.key.startswith("horizon"))
    made = predict(upgraded, OWNER, "price", np.array([30, 60]))
    assert made.forecast.quantiles([0.05, 0.95]).shape == (2, 2)
    with pytest.raises(ValueError, match="being rebuilt"):
        predict(upgraded, OWNER, "price", day)
    upgraded.rebuild(upgraded.missing(), {OWNER: CANDLES[-600:]})
    ours, theirs = (
        predict(each, OWNER, "price", day).fan.lowest(0.05) for each in (upgraded, engine)
    )
    assert ours == theirs
