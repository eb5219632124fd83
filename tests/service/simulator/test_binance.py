"""The simulator as a plain HTTP or websocket client sees it."""

import json
from dataclasses import replace

import httpx
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from tests.service.sources.binance.harness import START, market, until
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import HOUR, MINUTE
from tickwatch.service.simulator import Limits, Simulator

CANDLES = market(symbols=2)
SYMBOL, ROWS = CANDLES[0].symbol, CANDLES[0].rows
STREAM = f"{SYMBOL.lower()}@kline_1m"


def paused(**options):
    return Simulator(CANDLES, start=START + 10_000, speed=6000, paused=True, **options)


def client(simulator):
    base_url = f"{simulator.rest_url}/api/v3"
    return httpx.AsyncClient(base_url=base_url, trust_env=False, verify=False, timeout=60)


def stream(simulator, path="/stream"):
    return connect(simulator.ws_url + path, proxy=None)


async def ask(socket, method, *params):
    await socket.send(json.dumps({"method": method, "params": params, "id": 7}))
    return json.loads(await socket.recv())


@pytest.mark.parametrize(
    ("query", "minutes"),
    [
        ({"limit": 3}, [-2, -1, 0]),
        ({"startTime": 0, "limit": 2}, [-10, -9]),
        ({"startTime": START - 3 * MINUTE, "endTime": START - 2 * MINUTE}, [-3, -2]),
        ({"startTime": START + MINUTE}, []),
    ],
)
async def test_kline_pages(query, minutes):
    async with paused() as simulator, client(simulator) as http:
        reply = await http.get("/klines", params={"symbol": SYMBOL, "interval": "1m", **query})
    assert [(row[0] - START) // MINUTE for row in reply.json()] == minutes
    assert reply.headers["X-MBX-USED-WEIGHT-1M"] == "2"


async def test_the_open_row_does_not_tell_the_future():
    async with paused() as simulator, client(simulator) as http:
        *_, closed, unfinished = (await http.get(f"/klines?symbol={SYMBOL}&interval=1m")).json()
    assert (closed[0], *map(float, closed[1:6] + closed[8:10])) == ROWS[9].tolist()
    assert [float(text) for text in unfinished[1:6]] == [ROWS[10]["open"]] * 4 + [0]


@pytest.mark.parametrize(
    ("query", "code"),
    [
        ("symbol=NOPE&interval=1m", -1121),
        (f"symbol={SYMBOL}&interval=7m", -1120),
        (f"symbol={SYMBOL}&interval=1m&limit=x", -1100),
        ("interval=1m", -1102),
    ],
)
async def test_bad_requests_get_binances_codes(query, code):
    async with paused() as simulator, client(simulator) as http:
        reply = await http.get(f"/klines?{query}")
    assert (reply.status_code, reply.json()["code"]) == (400, code)


async def test_going_on_after_429_earns_a_ban():
    limits = Limits(weight=2, requests_before_ban=1, weight_window=3600)
    async with paused(limits=limits) as simulator, client(simulator) as http:
        replies = [await http.get("/ping") for _ in range(5)]
    assert [reply.status_code for reply in replies] == [200, 200, 429, 429, 418]
    assert int(replies[-1].headers["Retry-After"]) > 0


@pytest.mark.parametrize("path", [f"/ws/{STREAM}", f"/stream?streams={STREAM}/nope@kline_1m"])
async def test_streams_named_in_the_url_play_every_bar(path):
    closes = []
    async with paused() as simulator, stream(simulator, path) as socket:
        await until(lambda: simulator.traffic.connections)
        simulator.clock.resume()
        while len(closes) < 30:
            frame = json.loads(await socket.recv())
            kline = (frame["data"] if "streams" in path else frame)["k"]
            if kline["x"]:
                closes.append((kline["t"], *(float(kline[key]) for key in "ohlcvnV")))
        await simulator.finished()
    assert closes == ROWS[10:].tolist()


async def test_subscriptions():
    async with paused() as simulator, stream(simulator) as socket:
        assert await ask(socket, "SUBSCRIBE", STREAM, "other") == {"result": None, "id": 7}
        await ask(socket, "UNSUBSCRIBE", "other")
        assert (await ask(socket, "LIST_SUBSCRIPTIONS"))["result"] == [STREAM]
        assert (await ask(socket, "DANCE"))["code"] == 2


async def test_an_oversized_subscribe_gets_silence():
    async with paused() as simulator, stream(simulator) as socket:
        await socket.send(json.dumps({"method": "SUBSCRIBE", "params": [STREAM] * 300, "id": 1}))
        assert await ask(socket, "LIST_SUBSCRIPTIONS") == {"result": [], "id": 7}


@pytest.mark.parametrize(
    ("limits", "pings", "rule"),
    [
        (Limits(), 12, "Too many requests"),
        (Limits(streams=0), 0, "Too many streams"),
        (Limits(connection_lifetime=0.05), 0, "Connection lifetime"),
    ],
)
async def test_a_broken_rule_ends_the_connection(limits, pings, rule):
    async with paused(limits=limits) as simulator, stream(simulator, f"/ws/{STREAM}") as socket:
        for _ in range(pings):
            await socket.ping()
        with pytest.raises(ConnectionClosed, match=rule):
            await socket.recv()


async def test_a_client_that_does_not_pong_is_dropped():
    limits = Limits(ping_interval=0.3, pong_timeout=0.05)
    async with paused(limits=limits) as simulator, stream(simulator) as socket:
        socket.transport.pause_reading()
        await until(lambda: simulator.traffic.expulsions["Pong timeout"])
        socket.transport.abort()


@pytest.mark.parametrize(
    ("candles", "options", "cause"),
    [
        ([], {}, "no candles"),
        ([replace(CANDLES[0], interval=HOUR)], {}, "one-minute"),
        (CANDLES, {"speed": 0}, "speed"),
        (CANDLES, {"start": START + HOUR}, "after the data ends"),
    ],
)
def test_bad_input_names_its_cause(candles, options, cause):
    with pytest.raises(InputError, match=cause):
        Simulator(candles, **{"start": START, "speed": 1, **options})


async def test_a_port_in_use_is_named():
    async with paused() as simulator:
        port = httpx.URL(simulator.rest_url).port
        with pytest.raises(InputError, match=str(port)):
            await paused(port=port).__aenter__()
