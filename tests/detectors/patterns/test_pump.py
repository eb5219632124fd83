import numpy as np
import pytest

from tests.detectors.patterns.bars import DAY, candles_of, one_row, pump, thin_pair, walk
from tickwatch.detectors.patterns.pump import PUMP, PumpModel, run_pump
from tickwatch.service.schema.ticks import HOUR, MINUTE

ON_THE_HOUR = 2 * DAY
AT = ON_THE_HOUR + 13


def pumps(candles, interval=MINUTE):
    spikes = run_pump(np.zeros(1, PUMP), one_row(candles), candles, interval, PumpModel())
    return spikes[spikes["is_pump"]]


def test_a_pump_is_found_by_its_high_at_any_minute():
    candles = pump(thin_pair(4 * DAY), AT)
    (found,) = pumps(candles)
    assert found["at"] == AT
    assert found["previous_close"] == candles["close"][AT - 1]
    assert found["volume_surge"] == pytest.approx(800, rel=0.2)
    assert found["takers_share"] == pytest.approx(0.7)
    assert found["probability"] < 1e-5


@pytest.mark.parametrize("unknown", [["trades"], ["taker_buy_volume", "trades"]])
def test_trades_and_takers_may_be_unknown(unknown):
    candles = pump(thin_pair(3 * DAY), AT)
    candles[unknown] = np.nan
    (found,) = pumps(candles)
    assert found["at"] == AT
    assert np.isnan(found["trades_surge"])


def test_bars_without_trades_may_be_left_out():
    candles = pump(thin_pair(3 * DAY), AT)
    (full,), (sparse,) = pumps(candles), pumps(candles[candles["volume"] > 0])
    assert sparse["log_odds"] == pytest.approx(full["log_odds"], abs=0.1)


def test_the_schedule_decides_only_a_close_case():
    def found(at, rise, surge):
        return len(pumps(pump(thin_pair(3 * DAY), at, rise, surge)))

    assert (found(ON_THE_HOUR, 0.08, 350), found(AT, 0.08, 350)) == (1, 0)
    assert found(ON_THE_HOUR, 0.04, 100) == 0


def test_one_large_order_is_no_crowd():
    candles = pump(thin_pair(3 * DAY), AT)
    candles["trades"][AT] = 3
    assert len(pumps(candles)) == 0


def test_a_liquid_coin_is_never_pumped():
    assert len(pumps(pump(candles_of(walk(3 * DAY)), ON_THE_HOUR))) == 0


def test_the_rebound_from_a_fall_is_no_pump():
    candles = thin_pair(3 * DAY)
    candles["close"][AT - 1] = candles["low"][AT - 1] = 0.8 * candles["close"][AT - 1]
    assert len(pumps(pump(candles, AT, rise=0.25))) == 0


def test_a_pump_is_told_again_only_at_a_new_peak():
    candles = thin_pair(3 * DAY)
    for minutes, rise in enumerate([0.3, 0.25, 0.4]):
        pump(candles, AT + minutes, rise, surge=3000)
    assert pumps(candles)["at"].tolist() == [AT, AT + 2]


def test_the_first_hours_and_long_bars_are_not_judged():
    assert len(pumps(pump(thin_pair(DAY), 120))) == 0
    hourly = pump(thin_pair(3 * DAY), AT)
    hourly["time"] *= 60
    assert len(pumps(hourly, interval=HOUR)) == 0
