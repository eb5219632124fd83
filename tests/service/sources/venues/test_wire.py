"""The frames and replies of Binance USD-M and OKX, recorded and spoiled."""

import json
from contextlib import suppress
from math import nan

import numpy as np
import pytest
from hypothesis import given

from tests.service.sources.binance.test_wire import encode, json_values
from tickwatch.service.schema.coins import coin_of, home_of, scale_of
from tickwatch.service.schema.ticks import HOUR, MINUTE
from tickwatch.service.sources.binance import wire as spot
from tickwatch.service.sources.binance_usdm import wire as usdm
from tickwatch.service.sources.decoding import MalformedError
from tickwatch.service.sources.okx import wire as okx
from tickwatch.service.sources.venue.errors import RejectedError, RetryableError
from tickwatch.service.sources.venue.messages import Kline, Reply, Shutdown
from tickwatch.service.store.keys import Shards

ROW = ["60000", "1.5", "2", "1", "1.25", "700", "7", "8.75", "1"]


@pytest.fixture
def recorded(real_data):
    return lambda name: (real_data / "wire" / "venues" / name).read_bytes()


def test_recorded_usdm_frames(recorded):
    frames = [
        f for y in (2021, 2026) for f in recorded(f"binance-usdm/ws-klines-{y}.jsonl").splitlines()
    ]
    closed = 0
    for frame in frames:
        event = (outer := json.loads(frame)).get("data", outer)
        expected = Reply()
        if candle := event.get("k"):
            bar = (candle["t"], *(float(candle[key]) for key in "ohlcvnV"))
            expected, closed = Kline(event["s"], event["E"], candle["x"], bar), closed + candle["x"]
        assert spot.parse_frame(frame) == expected
        assert not usdm.is_about_positions(frame)
    assert (len(frames), closed) == (70, 4)
    frames = recorded("binance-usdm/ws-mark-price-liquidation.jsonl").splitlines()
    assert all(map(usdm.is_about_positions, frames))
    assert list(map(usdm.parse_frame, frames)) == [
        usdm.Mark("BTCUSDT", 1569888003001, 8291.34697815, 0.0001, 1569916800000),
        usdm.Mark("BTCUSDT", 1597536008000, 11857.56, 0.0001564, 1597564800000),
        usdm.Liquidation("BTCUSDT", 1584059031421, 4706.04 * 0.014),
        usdm.Mark("BTCBUSD_210129", 1609830121004, 31799.2773, 0.0, 0),
    ]


def test_recorded_usdm_replies(recorded):
    def body(name):
        return recorded(f"binance-usdm/rest-{name}.json")

    listings, limit = spot.parse_exchange_info(body("exchange-info-2021"))
    left_out = [each.symbol for each in listings if not each.is_usdt_pair]
    assert (limit, len(listings), left_out) == (2400, 9, ["BTCSTUSDT", "BTCUSDT_210924"])
    first = (1602633600000, 11419.36, 11550, 11280.5, 11417.13, 192936.97, 694620, 93295.555)
    assert spot.parse_klines(body("klines-1d"))[0].tolist() == first
    assert usdm.parse_funding_rates(body("funding-rate")) == [
        (row["fundingTime"] // HOUR * HOUR, float(row["fundingRate"]))
        for row in json.loads(body("funding-rate"))
    ]
    intervals = usdm.parse_funding_intervals(body("funding-info"))
    assert (intervals["GTCUSDT"], intervals["LPTUSDT"]) == (8 * HOUR, 4 * HOUR)
    assert usdm.parse_open_interest(body("open-interest")) == (1702244985273, 83782.317)
    assert usdm.parse_past_open_interest(body("open-interest-hist")) == [(1602989400000, 36316.877)]


@pytest.mark.parametrize(("kind", "volume_at"), [("spot", 5), ("swap", 6)])
def test_recorded_okx_frames(recorded, kind, volume_at):
    frames = recorded(f"okx/ws-candles-{kind}.jsonl").splitlines()
    for frame in frames:
        (message,), raw = okx.parse_frame(frame), json.loads(frame)
        assert okx.is_open_kline(frame) == ("data" in raw)
        if "data" not in raw:
            assert message == Reply()
            continue
        (row,) = raw["data"]
        assert (message.symbol, message.closed) == (raw["arg"]["instId"], False)
        np.testing.assert_array_equal(
            message.bar, [*map(float, [*row[:5], row[volume_at]]), nan, nan]
        )
    assert len(frames) == 3


def test_recorded_okx_replies(recorded):
    candles = okx.parse_candles("BTC-USDT-SWAP", recorded("okx/rest-candles-1m-swap.json"))
    assert [(bar[:6], closed) for bar, closed in candles] == [
        ((1747093980000, 102806, 102820.5, 102783.1, 102806.1, 71.6404), True),
        ((1747094040000, 102806.1, 102820.4, 102806.1, 102820.4, 10.4037), True),
    ]
    pairs, swaps = (
        okx.parse_instruments(recorded(f"okx/rest-instruments-{kind}-2022.json"))
        for kind in ("spot", "swap")
    )
    assert (pairs[0][0].symbol, pairs[0][0].is_usdt_pair, pairs[0][1]) == (
        "BTC-USDT",
        True,
        1548133413000,
    )
    assert [(each.has_klines, each.is_usdt_pair) for each, _ in swaps] == [(True, False)] * 3


def test_a_coin_margined_liquidation_is_dropped_wherever_it_is_marked():
    order = {"s": "BTCUSD_PERP", "ap": "2", "z": "3", "T": 5}
    assert usdm.parse_frame(encode({"e": "forceOrder", "st": 1, "o": order})).value == 6
    assert usdm.parse_frame(encode({"e": "forceOrder", "st": 2, "o": order})) is None
    assert usdm.parse_frame(encode({"e": "forceOrder", "o": {**order, "st": 2}})) is None


def test_okx_frames_that_are_no_open_candle():
    channel = {"channel": "candle1m", "instId": "A-USDT-SWAP"}
    both = encode({"arg": channel, "data": [ROW, ["120000", *ROW[1:-1], "0"]]})
    assert not okx.is_open_kline(both)
    close, following = okx.parse_frame(both)
    assert (close.closed, close.event_time, close.bar[5], following.closed) == (
        True,
        2 * MINUTE,
        7,
        False,
    )
    assert okx.parse_frame(b"pong") == []
    assert okx.parse_frame(encode({"event": "notice", "code": "64008"})) == [Shutdown()]
    refusal = {"event": "error", "code": "60018", "msg": "Wrong URL"}
    assert okx.parse_frame(encode(refusal)) == [Reply("Wrong URL (code 60018)", one_name=True)]


@pytest.mark.parametrize(
    ("code", "kind", "pause"),
    [("50011", RetryableError, 2), ("50013", RetryableError, 0), ("51001", RejectedError, 0)],
)
def test_an_okx_error_with_http_200_is_no_empty_page(code, kind, pause):
    with pytest.raises(kind, match=f"No .code {code}") as caught:
        okx.parse_candles("A-USDT", encode({"code": code, "msg": "No", "data": []}))
    assert (type(caught.value), caught.value.pause) == (kind, pause)


@given(json_values)
def test_any_json_gives_a_meaning_or_a_malformed_error(value):
    channel = {"channel": "candle1m", "instId": "A-USDT"}
    shapes = [value, {"arg": channel, "data": [[*ROW[:5], value, *ROW[6:]]]}, {"data": [value]}]
    shapes += [
        {"e": "forceOrder", "o": value},
        {"e": "markPriceUpdate", "s": "A", "E": 1, "r": value},
    ]
    for shape in shapes:
        for parse in (okx.parse_frame, okx.parse_instruments, usdm.parse_frame):
            with suppress(MalformedError):
                assert isinstance(parse(encode(shape)), list | usdm.Mark | usdm.Liquidation | None)


@pytest.mark.parametrize(
    ("owner", "coin", "scale"),
    [
        ("binance:1000SATSUSDT", "1000SATSUSDT", 1),
        ("binance-usdm:1000SATSUSDT", "1000SATSUSDT", 1),
        ("okx:SATS-USDT", "1000SATSUSDT", 1000),
        ("binance-usdm:1000SHIBUSDT", "SHIBUSDT", 0.001),
        ("binance-usdm:1INCHUSDT", "1INCHUSDT", 1),
        ("binance-usdm:BTCUSDT_210924", "BTCUSDT_210924", 1),
        ("okx:BTC-USDT-SWAP", "BTCUSDT", 1),
        ("okx:ETH-BTC", "ETHBTC", 1),
    ],
)
def test_a_coins_listings_share_a_name_and_a_shard(owner, coin, scale):
    assert (coin_of(owner), scale_of(owner)) == (coin, scale)
    assert Shards(16).of(owner) == Shards(16).of(home_of(owner))
