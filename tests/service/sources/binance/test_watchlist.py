"""Which symbols the feed follows, how that changes while it runs, and the hours that prime them."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from tests.service.sources.binance.harness import HISTORY, START, Sink, following, market, until
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.sources import entries_for
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.simulator import Simulator
from tickwatch.service.simulator.venue.market import hourly
from tickwatch.service.sources.sink import Choices

CANDLES = market(history=30 * HOUR)
RECENT = [replace(part, rows=part.rows[part.rows["time"] >= START - HISTORY]) for part in CANDLES]
A, B, C = (part.symbol for part in CANDLES)


def paused(candles=CANDLES, **options):
    return Simulator(candles, start=START + 10_000, speed=6000, paused=True, **options)


def by_turnover(candles):
    """The first is the busiest."""
    parts = [replace(part, rows=part.rows.copy()) for part in candles]
    for rank, part in enumerate(parts):
        part.rows["volume"] = 100.0**-rank / part.rows["close"]
    return parts


def test_the_setting_is_split_by_venue():
    entries = ["top:20", "USDCUSDT", "-PAXGUSDT", "Binance:all", "-binance:X", "binance:-Y", "none"]
    assert entries_for("binance", entries) == ["top:20", "USDCUSDT", "-PAXGUSDT", "all", "-X", "-Y"]
    with pytest.raises(InputError, match="Did you mean binance"):
        entries_for("binance", ["binanse:BTCUSDT"])


@pytest.mark.parametrize(
    ("entries", "followed", "complaint"),
    [
        (["all"], [A, B, C], ""),
        (["all", f"-{B.lower()}"], [A, C], ""),
        (["top:1", C], [A, C], ""),
        (["top:2", f"-{A}"], [B, C], ""),
        (["top:1", "-DEMOA"], [A], f"the exclusion DEMOA is not listed (did you mean {A}?)"),
    ],
)
async def test_mixtures_and_exclusions(entries, followed, complaint):
    async with (
        paused(by_turnover(CANDLES)) as simulator,
        following(simulator, symbols=entries) as sink,
    ):
        await sink.status("live", saying=complaint)
    assert sink.enrolled == followed


async def test_a_symbol_is_added_with_its_warm_up_and_another_removed():
    async with paused() as simulator, following(simulator, symbols=[A, B], prime_hours=9) as sink:
        await sink.status("live")
        sink.statuses.clear()
        sink.chosen = Choices(added=frozenset([C, "NOPE"]), removed=frozenset([B]))
        await sink.gets_exactly(RECENT[2:], before=START)
        await until(lambda: simulator.traffic.connections == 2)
        await sink.status("live", saying="NOPE is not listed")
        simulator.clock.resume()
        await sink.gets_exactly(RECENT[::2])
        await until(lambda: sink.watermark == CANDLES[0].rows["time"][-1])
    assert (sink.enrolled, sink.last(B), sink.ignored) == ([A, C], START - MINUTE, 0)
    assert [(symbol, bars) for symbol, _, bars in sink.primed] == [(A, 0), (B, 0), (C, 0)]
    assert {status.state for status in sink.statuses} <= {"live", "catching_up"}


async def test_a_feed_with_no_symbol_is_idle_until_one_is_added():
    sink = Sink()
    async with paused() as simulator, following(simulator, sink, symbols=[]):
        for _ in range(2):
            assert not sink.statuses or sink.statuses[-1] is None
            sink.chosen = Choices(added=frozenset([A]))
            await sink.status("live")
            sink.chosen = Choices()
            await until(lambda: sink.statuses[-1] is None and sink.enrolled == [])
        await sink.gets_exactly(RECENT[:1], before=START)
    assert simulator.traffic.requests["/api/v3/exchangeInfo"] == 2


async def test_the_top_is_chosen_again_daily_and_keeps_a_coin_in_an_open_incident():
    async with paused(by_turnover(market(history=HOUR, minutes=2 * 24 * 60 + 5))) as simulator:
        simulator.faults.unlisted = {A}
        simulator.faults.fail_handshakes(503, times=inf)  # Days pass faster by REST.
        async with following(simulator, symbols=["top:1"]) as sink:
            await until(lambda: sink.enrolled == [B])
            simulator.faults.unlisted, sink.open_incidents = set(), frozenset([B])
            simulator.clock.advance(DAY - MINUTE)
            await until(lambda: sink.last(B) == START + DAY - 2 * MINUTE)
            assert sink.enrolled == [B]
            simulator.clock.advance(MINUTE)
            await until(lambda: sink.enrolled == [A, B])
            sink.open_incidents = frozenset()
            simulator.clock.advance(DAY)
            await until(lambda: sink.enrolled == [A])


async def test_hours_come_before_the_warm_up_and_once_more_at_a_later_start():
    whole = hourly(CANDLES[0].rows)
    minutes = [replace(part, rows=part.rows[-400:]) for part in CANDLES]
    sink, given = Sink(), [replace(CANDLES[0], interval=HOUR, rows=whole)]
    async with paused(minutes, hours=given) as simulator:
        async with following(simulator, sink, symbols=[A], prime_hours=20, warm_up=2 * HOUR):
            await sink.status("live")
        async with following(simulator, sink, symbols=[A], prime_hours=20):
            await until(lambda: len(sink.primed) == 2)
    (_, first, bars_before), (_, second, _) = sink.primed
    assert bars_before == 0
    for hours, end in ((first, START - 2 * HOUR), (second, START)):
        np.testing.assert_array_equal(hours, whole[whole["time"] + HOUR <= end][-20:])
    inside = CANDLES[0].rows[CANDLES[0].rows["time"] // HOUR * HOUR == second["time"][-1]]
    prices = inside["open"][0], inside["high"].max(), inside["low"].min(), inside["close"][-1]
    assert second[-1].tolist()[1:6] == pytest.approx((*prices, inside["volume"].sum()))


async def test_a_failure_to_prime_stops_nothing_and_is_made_up_for():
    async with paused() as simulator:
        simulator.faults.fail_rest(400, symbol=A)
        async with following(simulator, prime_hours=9) as sink:
            await sink.gets_exactly(RECENT, before=START)
            await until(lambda: len(sink.primed) == 3)
    assert [symbol for symbol, _, _ in sink.primed] == [B, C, A]
