import numpy as np
import pytest

from tests.detectors.patterns.bars import DAY, candles_of, one_row, pegged, walk
from tickwatch.detectors.patterns.peg import BACK, LET_GO, OFF, PEG, prime, run_peg
from tickwatch.service.schema.ticks import HOUR, MINUTE
from tickwatch.service.sources.files import read_candles


def events_of(candles, interval=MINUTE, states=None, warm_up=0):
    states = np.zeros(1, PEG) if states is None else states
    muted = np.arange(len(candles)) < warm_up
    return run_peg(states, one_row(candles), candles, muted, interval)[0]


def path(*parts):
    return candles_of(np.concatenate(parts))


@pytest.mark.parametrize("level", [1.0, 0.052, 3.6725])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_slide_warns_early_turns_critical_and_gets_no_all_clear(level, side):
    slide = pegged(DAY, level) * np.linspace(1, 1 + side * 0.03, DAY)
    candles = path(pegged(3 * DAY, level), slide, pegged(5 * DAY, slide[-1]))
    events = events_of(candles)
    distances = abs(candles["close"][events["at"]] / level - 1)
    assert set(events["change"]) == {OFF}
    assert 0.003 < distances[0] < 0.005
    assert 0.01 < distances[events["critical"]][0] < 0.02
    assert len(events) <= 5
    assert events["level"] == pytest.approx(level, rel=2e-4)


def test_a_slide_over_weeks_is_not_learned():
    events = events_of(path(pegged(20 * DAY), pegged(20 * DAY) * np.linspace(1, 0.98, 20 * DAY)))
    assert events["level"] == pytest.approx(1, abs=0.001)
    assert events["critical"][-1]


def test_a_break_is_critical_at_once_and_clear_after_an_hour_at_the_peg():
    away = [pegged(30, 0.9), pegged(50), pegged(DAY, 0.997)]
    candles = path(pegged(DAY), *away, pegged(DAY))
    candles["low"][DAY + 5] = 0.65
    broke, grew, back = events_of(candles)
    assert (broke["at"], broke["change"], broke["critical"]) == (DAY, OFF, True)
    assert (grew["at"], grew["furthest"]) == (DAY + 5, 0.65)
    assert (back["at"], back["change"]) == (2 * DAY + 80 + 59, BACK)
    assert (back["left"], back["furthest"]) == (candles["time"][DAY], 0.65)


@pytest.mark.parametrize(("held", "patience"), [(1, 10), (40, 30)])
def test_a_lost_peg_is_let_go_and_a_new_one_is_learned(held, patience):
    lost = [pegged(held * DAY), pegged((patience + 15) * DAY, 0.8), pegged(5, 0.7)]
    broke, let_go, again = events_of(path(*lost))
    assert (let_go["change"], let_go["at"] - broke["at"]) == (LET_GO, patience * DAY)
    assert (again["change"], again["level"]) == (OFF, pytest.approx(0.8, rel=1e-3))


def test_a_stray_print_on_a_thin_peg_is_no_depeg():
    traded = np.arange(3 * DAY) % 10 == 0
    closes = pegged(traded.sum())
    closes[250], closes[400:] = 0.9, 0.95
    (event,) = events_of(candles_of(closes.repeat(10), traded * 5.0))
    assert (event["at"], event["furthest"]) == (4020, 0.95)


NO_PEGS = {
    "a calm coin": lambda: walk(200 * DAY, step=0.0001),
    "a calm weekend": lambda: np.append(start := walk(10 * DAY), pegged(2 * DAY, start[-1])),
    "a coarse tick": lambda: 1 + 0.05 * (np.arange(5 * DAY) % 20 == 1),
    "a dead price": lambda: np.ones(5 * DAY),
}


@pytest.mark.parametrize("name", NO_PEGS)
def test_what_is_no_peg(name):
    closes = NO_PEGS[name]()
    assert len(events_of(path(closes, np.full(10, 0.9 * closes[-1])))) == 0


def primed(hourly_closes, closes):
    hours, states = candles_of(hourly_closes, interval=HOUR), np.zeros(1, PEG)
    hours["time"] -= len(hours) * HOUR
    prime(states, 0, hours)
    return events_of(candles_of(closes), states=states)


def test_hourly_candles_make_it_right_from_the_first_minute():
    (event,) = primed(pegged(1000), pegged(10, 0.97))
    assert (event["at"], event["critical"]) == (0, True)
    assert len(primed(walk(1000, step=0.004), np.append(pegged(DAY), pegged(10, 0.97)))) == 0


def test_a_depeg_that_began_before_the_start_is_reported():
    (event,) = primed(np.append(pegged(900), pegged(100, 0.9)), pegged(10, 0.9))
    assert (event["at"], event["level"]) == (0, pytest.approx(1, abs=1e-3))


def test_a_depeg_of_the_warm_up_is_reported_again_when_that_ends():
    events = events_of(path(pegged(DAY), pegged(100, 0.9)), warm_up=DAY + 50)
    assert events["at"].tolist() == [DAY, DAY + 50]


@pytest.mark.parametrize(("hours", "is_peg"), [(20, True), (1000, False)])
def test_the_longer_history_decides(hours, is_peg):
    states, past = np.zeros(1, PEG), candles_of(walk(hours, step=0.004), interval=HOUR)
    events_of(candles_of(pegged(DAY)), states=states)
    past["time"] -= hours * HOUR
    prime(states, 0, past)
    assert states["pegged"][0] == is_peg


@pytest.mark.parametrize(
    ("file", "first", "critical", "furthest"),
    [
        ("crash-2025-10/USDEUSDT-1m", "2025-10-10T21:20", "2025-10-10T21:20", 0.65),
        ("collapses/USTUSDT-5m-2022-05", "2022-05-07T21:05", "2022-05-09T15:40", 0.225),
        ("klines/USDCUSDT-1m-2023-03", "2023-03-11T01:11", "2023-03-11T02:08", 0.8579),
    ],
)
def test_real_depegs(real_data, file, first, critical, furthest):
    (coin,) = read_candles([real_data / f"{file}.parquet"])
    events = events_of(coin.rows, coin.interval)
    times = coin.rows["time"][events["at"]].astype("datetime64[ms]")
    assert times[0] == np.datetime64(first)
    assert times[events["critical"]][0] == np.datetime64(critical)
    assert events["furthest"].min() == pytest.approx(furthest)
