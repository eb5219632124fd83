"""The feed against each fault that breaks Binance clients."""

import asyncio
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace
from math import inf
from time import monotonic

import pytest

from tests.service.sources.binance.harness import START, following, market, until
from tickwatch.service.schema.ticks import HOUR, MINUTE
from tickwatch.service.simulator import Limits, Simulator
from tickwatch.service.simulator.venue.faults import random_faults

KLINES = "/api/v3/klines"
CANDLES = market()
A, B, C = (part.symbol for part in CANDLES)


def paused(candles=CANDLES, **options):
    return Simulator(candles, start=START + 10_000, speed=6000, paused=True, **options)


@asynccontextmanager
async def live(**options):
    """A warm feed on a paused exchange, ten seconds into the minute START."""
    async with paused() as simulator, following(simulator, **options) as sink:
        await sink.status("live")
        simulator.traffic.requests.clear()
        yield simulator, sink
        assert sink.ignored == 0


async def play_out(simulator, sink, candles=CANDLES):
    simulator.clock.resume()
    await sink.gets_exactly(candles)


@pytest.mark.parametrize("fault", ["drop_connections", "stall_connections", "announce_shutdown"])
async def test_a_lost_connection_is_replaced_and_leaves_no_hole(fault):
    async with live() as (simulator, sink):
        getattr(simulator.faults, fault)()
        await play_out(simulator, sink)
        await until(lambda: sink.statuses[-1].reconnects >= 1)


async def test_shutdown_notice_is_acted_on_before_the_server_closes():
    async with live() as (simulator, sink):
        simulator.faults.announce_shutdown(notice=3600)
        await until(lambda: sink.statuses[-1].reconnects == 1)


async def test_a_quiet_connection_is_left_alone():
    async with live(min_silence=0.05) as (simulator, _):
        await until(lambda: simulator.traffic.requests["/api/v3/time"] >= 5)
        assert simulator.traffic.connections == 1


async def test_floods_garbage_repeats_and_late_open_updates_change_nothing():
    async with live(min_silence=60) as (simulator, sink):
        simulator.faults.repeat_closes = simulator.faults.late_open_updates = True
        simulator.faults.send_garbage()
        simulator.faults.flood(2_000)
        await play_out(simulator, sink)
        assert simulator.traffic.connections == 1


async def test_the_open_row_of_a_lagging_rest_is_not_stored():
    async with live() as (simulator, sink):
        simulator.faults.rest_lag = 20_000
        simulator.faults.lose_close(A)
        simulator.clock.advance(MINUTE)
        await until(lambda: simulator.traffic.requests[KLINES] >= 2)
        assert sink.last(A) == START - MINUTE
        simulator.faults.recover()
        await play_out(simulator, sink)


async def test_a_lost_close_delays_no_other_symbol_and_is_fetched_after_the_deadline():
    async with live() as (simulator, sink):
        simulator.faults.lose_close(A)
        simulator.clock.advance(51_000)
        await until(lambda: sink.last(B) == sink.last(C) == START)
        assert sink.watermark == sink.last(A) == START - MINUTE
        assert simulator.traffic.requests[KLINES] == 0
        simulator.clock.advance(5_000)
        await until(lambda: sink.watermark == START)
        await sink.gets_exactly(CANDLES, before=START + MINUTE)


async def test_a_close_that_comes_after_later_ones_is_put_in_order():
    async with live() as (simulator, sink):
        simulator.faults.fail_rest(503, times=inf)
        simulator.faults.delay_close(A, by=3 * MINUTE)
        await play_out(simulator, sink)


async def test_a_minute_is_sealed_without_a_symbol_that_rest_cannot_supply():
    async with live() as (simulator, sink):
        simulator.faults.fail_rest(503, times=inf, symbol=A)
        simulator.faults.lose_close(A)
        simulator.clock.advance(2 * MINUTE)
        await until(lambda: sink.watermark == START + MINUTE)
        assert sink.last(A) == START - MINUTE
        await sink.status(saying=f"No recent bar of {A}")
        simulator.faults.recover()
        await play_out(simulator, sink)


async def test_an_unanswered_subscribe_is_tried_again():
    async with paused() as simulator:
        simulator.faults.ignored_subscribes = 1
        async with following(simulator, ack_timeout=0.5) as sink:
            await sink.status("live")
    assert simulator.traffic.connections >= 2


async def test_bad_names_are_explained_and_the_rest_go_on():
    candles = [*CANDLES[:2], replace(CANDLES[2], symbol="币安人生USDT")]
    names = [A.lower(), B, "币安人生usdt", "DEMOAUSTD"]
    async with paused(candles) as simulator:
        simulator.faults.delist(B)
        async with following(simulator, symbols=names) as sink:
            detail = (await sink.status("live")).detail
            simulator.faults.fail_rest(503, times=inf)  # The stream must carry the name too.
            await play_out(simulator, sink, [candles[0], candles[2]])
    assert f"DEMOAUSTD is not listed (did you mean {A}?)" in detail
    assert f"{B} is delisted" in detail


async def test_no_usable_symbol_is_reported():
    async with paused() as simulator, following(simulator, symbols=["NOPE"]) as sink:
        assert "TICKWATCH_SYMBOLS" in (await sink.status("down")).detail


async def test_top_symbols_go_by_turnover_and_skip_stablecoins():
    names = ["USDCUSDT", "ETHBTC", "SMALLUSDT", "LARGEUSDT"]
    candles = [replace(CANDLES[0], symbol=name, rows=CANDLES[0].rows.copy()) for name in names]
    for part, scale in zip(candles, [100, 100, 1, 10], strict=True):
        part.rows["volume"] *= scale
    async with paused(candles) as simulator:
        simulator.faults.odd_entries = True
        async with following(simulator, symbols=["top:1"]) as sink:
            await sink.status("live")
    assert {name for batch in sink.batches for name in batch.symbols} == {"LARGEUSDT"}


async def test_a_symbol_delisted_while_running_stops_holding_up_minutes():
    async with live(listing_interval=0.1) as (simulator, sink):
        simulator.faults.delist(A)
        simulator.clock.advance(MINUTE)
        await until(lambda: simulator.traffic.requests["/api/v3/exchangeInfo"] >= 2)
        simulator.clock.advance(50_000)  # The next close, but not its deadline.
        await until(lambda: sink.watermark == START + MINUTE)
        assert sink.last(A) == START - MINUTE


async def test_a_bulk_backfill_stays_within_the_weight_budget():
    candles = market(history=HOUR)
    limits = Limits(weight=100, weight_window=1.0)
    options = {"warm_up": HOUR, "page_rows": 4, "weight_probe_interval": 0.3}
    async with paused(candles, limits=limits) as simulator, following(simulator, **options) as sink:
        await sink.gets_exactly(candles, before=START)
    assert 2 * simulator.traffic.requests[KLINES] > limits.weight
    assert set(simulator.traffic.statuses) == {200}


@pytest.mark.parametrize("status", [403, 418, 429])
async def test_retry_after_holds_back_every_request(status):
    async with paused() as simulator:
        simulator.faults.fail_rest(status, retry_after=1)
        began = monotonic()
        async with following(simulator) as sink:
            await until(lambda: simulator.traffic.requests.total() > 1)
            assert monotonic() - began >= 1  # A lower bound, which load cannot break.
            await sink.gets_exactly(CANDLES, before=START)


@pytest.mark.parametrize("outcome", [200, 400, 429, 503, "reset", "hang"])
async def test_a_failed_page_is_never_data_and_is_fetched_again(outcome):
    async with paused() as simulator:
        simulator.faults.fail_rest(outcome, symbol=A, retry_after=0)
        async with following(simulator, request_timeout=1) as sink:
            await sink.gets_exactly(CANDLES, before=START)


@pytest.mark.parametrize(
    ("fault", "path"), [("fail_rest", "/api/v3/exchangeInfo"), ("fail_handshakes", "/stream")]
)
async def test_http_451_names_the_settings_and_is_not_retried(fault, path):
    async with paused() as simulator:
        getattr(simulator.faults, fault)(451, times=inf)
        async with following(simulator) as sink:
            await sink.status("down", saying="TICKWATCH_BINANCE_REST_URL")
            reports = len(sink.statuses)
            await until(lambda: len(sink.statuses) >= reports + 3)
    assert simulator.traffic.requests[path] == 1


async def test_one_proxy_carries_rest_and_the_websocket():
    methods = set()

    async def pipe(reader, writer):
        try:
            while data := await reader.read(65_536):
                writer.write(data)
        except ConnectionError:
            pass
        finally:
            writer.close()

    async def relay(reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        methods.add(head.split()[0])
        port = int(simulator.rest_url.rpartition(":")[2])
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        if head.startswith(b"CONNECT"):
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        else:
            far_writer.write(head.replace(simulator.rest_url.encode(), b"", 1))
        await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))

    async with await asyncio.start_server(relay, "127.0.0.1") as proxy, paused() as simulator:
        address = f"http://127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        async with following(simulator, proxy=address) as sink:
            await sink.status("live")
            await play_out(simulator, sink)
    assert methods == {b"GET", b"CONNECT"}


@pytest.mark.parametrize("first", [-6, 4], ids=["in history", "live"])
async def test_maintenance_minutes_are_logged_and_passed(first, caplog):
    caplog.set_level("INFO", logger="tickwatch")
    start, end = START + first * MINUTE, START + (first + 4) * MINUTE
    kept = (CANDLES[0].rows["time"] < start) | (CANDLES[0].rows["time"] >= end)
    async with paused() as simulator:
        simulator.faults.maintenance(start, end)
        async with following(simulator) as sink:
            await sink.status("live")
            await play_out(simulator, sink, [replace(p, rows=p.rows[kept]) for p in CANDLES])
    assert "Binance has no bars of" in caplog.text


async def test_with_no_network_it_stays_up_points_to_the_demo_and_recovers():
    async with paused() as simulator:
        simulator.faults.go_offline()
        with_password = simulator.rest_url.replace("//", "//user:hunter2@")
        async with following(simulator, rest_url=with_password) as sink:
            status = await sink.status("down", saying="tickwatch demo")
            assert "hunter2" not in status.detail
            assert not sink.batches
            simulator.faults.recover()
            await sink.status("live")
            simulator.faults.go_offline()
            simulator.clock.advance(10 * MINUTE)
            await sink.status("down", saying="tickwatch demo")
            assert sink.watermark == START - MINUTE
            simulator.faults.recover()
            await play_out(simulator, sink)


async def test_with_the_websocket_blocked_bars_come_by_rest():
    async with paused() as simulator:
        simulator.faults.fail_handshakes(503, times=inf)
        async with following(simulator) as sink:
            await sink.status("connecting", saying="by REST")
            await play_out(simulator, sink)


async def test_random_faults_lose_no_bar():
    candles = market(symbols=5, minutes=300)
    async with (
        paused(candles) as simulator,
        following(simulator, request_timeout=1, ack_timeout=0.5) as sink,
    ):
        await sink.status("live")
        simulator.clock.resume()
        async with aclosing(random_faults(simulator.faults, seed=3, interval=0.05)) as faults:
            for _ in range(50):
                await anext(faults)
        await sink.gets_exactly(candles)
    assert sink.ignored == 0
