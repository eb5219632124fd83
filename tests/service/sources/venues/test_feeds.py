"""The feeds of Binance USD-M and OKX against their simulators."""

import asyncio
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace
from math import inf

import numpy as np
import pytest

from tests.service.sources.binance.harness import QUICK, START, Sink, market, until
from tickwatch.service.cli import main
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.simulator import Limits, Simulator
from tickwatch.service.simulator.venue.faults import random_faults
from tickwatch.service.simulator.venue.market import hourly
from tickwatch.service.sources.binance_usdm import UsdmFeed
from tickwatch.service.sources.files import read_candles
from tickwatch.service.sources.okx import OkxFeed

USDM, OKX = "binance-usdm", "okx"
FEEDS = {USDM: UsdmFeed, OKX: OkxFeed}
NAMES = {USDM: ["AUSDT", "BUSDT", "1000CUSDT"], OKX: ["A-USDT", "B-USDT", "A-USDT-SWAP"]}
UNPACED = {USDM: {"history_interval": 0, "open_interest_interval": 0}, OKX: {"rate_window": 0}}
both = pytest.mark.parametrize("venue", FEEDS)


def listed(venue, **span):
    candles = [
        replace(c, symbol=name) for c, name in zip(market(**span), NAMES[venue], strict=True)
    ]
    for part in candles if venue == OKX else ():
        part.rows["trades"] = part.rows["taker_buy_volume"] = np.nan
    return candles


@asynccontextmanager
async def simulated(venue, candles, start=START + 10_000):
    async with Simulator(
        [], venues={venue: candles}, start=start, speed=6000, paused=True
    ) as whole:
        exchange = whole.exchanges[venue]
        exchange.limits = replace(exchange.limits, weight=10**6)
        exchange.addresses = {"ws_url": whole.ws_url, "rest_url": whole.rest_url}
        yield exchange


@asynccontextmanager
async def following(venue, exchange, sink=None, **options):
    sink, feed = sink or Sink(), FEEDS[venue]
    options = {**exchange.addresses, "symbols": NAMES[venue], **QUICK, **UNPACED[venue], **options}
    async with asyncio.TaskGroup() as tasks:
        running = tasks.create_task(feed(feed.options(**options), sink).run())
        yield sink
        running.cancel()


@both
async def test_the_stream_alone_brings_every_close(venue):
    candles = listed(venue)
    async with simulated(venue, candles) as exchange, following(venue, exchange) as sink:
        await sink.status("live")
        exchange.faults.fail_rest(503, times=inf)
        exchange.faults.send_garbage()
        exchange.clock.resume()
        await sink.gets_exactly(candles)
    assert {batch.source for batch in sink.batches} == {venue}
    assert not exchange.traffic.expulsions


@both
async def test_random_faults_lose_no_bar_and_pass_no_open_one(venue):
    candles = listed(venue, minutes=200)
    async with (
        simulated(venue, candles) as exchange,
        following(venue, exchange, request_timeout=1, ack_timeout=0.5) as sink,
    ):
        await sink.status("live")
        exchange.clock.resume()
        async with aclosing(random_faults(exchange.faults, seed=3, interval=0.04)) as faults:
            for _ in range(30):
                await anext(faults)
        await sink.gets_exactly(candles)
    assert sink.ignored == 0


@both
async def test_top_and_a_misspelt_name(venue):
    candles = listed(venue)
    candles[1].rows["volume"] *= 1e6
    candles[2].rows["volume"] *= 1e9 if venue == OKX else 1e-6  # A swap is not ranked.
    async with simulated(venue, candles) as exchange:
        exchange.faults.odd_entries = True
        async with following(venue, exchange, symbols=["top:1", "A"]) as sink:
            await sink.status("live", saying=f"A is not listed (did you mean {NAMES[venue][0]}?)")
    assert sink.enrolled == [NAMES[venue][1]]


@both
async def test_a_refused_region_is_told_which_setting_to_change(venue):
    async with simulated(venue, listed(venue)) as exchange:
        exchange.faults.fail_rest(451)
        async with following(venue, exchange) as sink:
            hint = "TICKWATCH_OKX_REST_URL" if venue == OKX else "TICKWATCH_SYMBOLS=okx:"
            await sink.status("down", saying=hint)


async def test_okx_pages_through_holes_and_hours_within_its_rate_limit():
    candles = listed(OKX, history=320 * HOUR)
    start = START - 30 * HOUR
    recent = [replace(part, rows=part.rows[part.rows["time"] >= start]) for part in candles]
    recent[1] = replace(recent[1], rows=np.delete(recent[1].rows, np.s_[100:900]))
    candles[1] = recent[1]
    async with simulated(OKX, candles) as exchange:
        exchange.limits = Limits(weight=20, weight_window=0.2)
        exchange.faults.fail_rest(200, symbol="A-USDT-SWAP", times=2)
        options = {"warm_up": 30 * HOUR, "prime_hours": 1000, "rate_window": 0.4}
        async with following(OKX, exchange, **options) as sink:
            await sink.gets_exactly(recent, before=START)
    hours = hourly(candles[0].rows)
    primed = next(rows for symbol, rows, _ in sink.primed if symbol == "A-USDT")
    np.testing.assert_allclose(primed.tolist(), hours[hours["time"] + HOUR <= start].tolist())
    assert not exchange.traffic.expulsions


async def test_okx_is_kept_open_by_text_pings_and_survives_a_name_that_it_refuses():
    candles = listed(OKX)
    async with simulated(OKX, candles) as exchange:
        exchange.limits = replace(exchange.limits, pong_timeout=1.5)
        async with following(OKX, exchange, ping_interval=0.3) as sink:
            await sink.status("live")
            del exchange.market.pairs["A-USDT"]
            exchange.faults.drop_connections()
            await until(lambda: sink.statuses[-1].reconnects >= 1)
            exchange.faults.stall_connections()
            await asyncio.sleep(2)
    assert not exchange.traffic.expulsions


async def test_usdm_readings_are_warmed_up_followed_and_resumed():
    candles, sink = listed(USDM, history=DAY, minutes=600), Sink()
    candles[0].rows["close"][candles[0].rows["time"] == START + MINUTE] *= 0.9
    ids = {m: f"{USDM}:AUSDT:{m}" for m in ("funding", "open_interest", "liquidations")}
    async with simulated(USDM, candles) as exchange:
        truth = exchange.positions["AUSDT"]
        async with following(USDM, exchange, sink, warm_up=2 * HOUR):
            await sink.status("live")
            await until(lambda: sink.points[ids["open_interest"]])
            for minutes in (1, 2, 3):
                exchange.clock.advance(MINUTE)
                now = START + minutes * MINUTE
                await until(lambda: any(each.time == now for each in sink.evidence))  # noqa: B023
            await until(lambda: len(sink.points[ids["liquidations"]]) == 2)
        exchange.clock.advance(9 * HOUR)
        async with following(USDM, exchange, sink):
            now = exchange.clock.now()
            settled = truth.marks(truth.funding_interval, 0, now).tolist()
            await until(lambda: sink.points[ids["open_interest"]][-1][0] > now - 6 * MINUTE)
            await until(lambda: sink.points[ids["funding"]][-1][0] == settled[-1])
    times, rates = zip(*sink.points[ids["funding"]], strict=True)
    assert list(times) == settled
    assert rates == pytest.approx(
        [truth.funding(t) * 8 * HOUR / truth.funding_interval for t in settled]
    )
    assert truth.funding_interval == 4 * HOUR
    times, amounts = zip(*sink.points[ids["open_interest"]], strict=True)
    assert times[0] <= START - 2 * HOUR + 5 * MINUTE
    assert set(np.diff(times)) == {5 * MINUTE}
    assert list(amounts) == truth.open_interest(np.array(times)).tolist()
    value = truth.liquidation(START + 2 * MINUTE)[1] * truth.price(START + 2 * MINUTE)
    assert sink.points[ids["liquidations"]][0] == (START + MINUTE, pytest.approx(value))
    last = [e for e in sink.evidence if e.owner.endswith(":AUSDT") and e.time < START + HOUR][-1]
    assert last.open_interest < -0.04
    assert last.liquidated >= value * 0.999


async def test_okx_downloads_whole_days_and_resumes(tmp_path, monkeypatch, capsys):
    candles = listed(OKX, history=2 * DAY)
    words = ["download", "okx:a-usdt-swap", "--from", "2023-11-12", "--to", "2023-11-14"]
    words += ["--out", str(tmp_path), "--archive-url", "http://127.0.0.1:1"]
    async with simulated(OKX, candles) as exchange:
        monkeypatch.setenv("TICKWATCH_OKX_REST_URL", exchange.addresses["rest_url"])
        monkeypatch.setattr("sys.argv", ["tickwatch", *words])
        for _ in range(2):
            with pytest.raises(SystemExit, match="0"):
                await asyncio.to_thread(main)
    assert "0 downloaded, 2 already there" in capsys.readouterr().out
    (read,) = read_candles([tmp_path / "okx"])
    expected = candles[2].rows[candles[2].rows["time"] < START // DAY * DAY]
    np.testing.assert_array_equal(read.rows.tolist(), expected.tolist())


@pytest.mark.parametrize(("venue", "name"), [(USDM, "NVDABUSDT"), (OKX, "NVDAB-USDT")])
async def test_only_binance_spot_takes_a_name_in_b_for_a_stock(venue, name):
    async with (
        simulated(venue, [replace(listed(venue)[0], symbol=name)]) as exchange,
        following(venue, exchange, symbols=["top:1"]) as sink,
    ):
        await until(lambda: sink.enrolled == [name])
