import json
from contextlib import suppress
from math import isnan, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickwatch.service.schema.ticks import CANDLE
from tickwatch.service.simulator.binance.wire import kline_event, rest_rows
from tickwatch.service.sources.binance import wire
from tickwatch.service.sources.decoding import MalformedError

BAR = (60_000, 1.5, 2.0, 1.0, 1.25, 7.0, 3.0, 4.5)
EVENT = kline_event("BTCUSDT", BAR, event_time=120_005, closed=True)
ROW = [60_000, "1.5", "2", "1", "1.25", "7", 119_999, "9", 3, "4.5", "6", "0"]

json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
    | st.sampled_from(["nan", "inf", "1e999", "-1", "kline", "1m", 2**63, 10**400]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=4,
)  # fmt: skip


def encode(value):
    return json.dumps(value, separators=(",", ":")).encode()


def test_recorded_frames(real_data):
    files = (real_data / "wire").glob("binance_*.jsonl")
    frames = [line for file in files for line in file.read_bytes().splitlines()]
    for frame in frames:
        event = json.loads(frame)["data"]
        candle = event["k"]
        bar = (candle["t"], *(float(candle[key]) for key in "ohlcvnV"))
        assert wire.parse_frame(frame) == wire.Kline(event["s"], event["E"], candle["x"], bar)
        assert wire.is_open_kline(frame) != candle["x"]
        simulated = kline_event(event["s"], bar, event_time=event["E"], closed=candle["x"])
        assert [(key, type(value)) for key, value in simulated["k"].items()] == [
            (key, type(value)) for key, value in candle.items()
        ]
    assert len(frames) == 52


@pytest.mark.parametrize(
    ("frame", "meaning"),
    [
        (EVENT, wire.Kline("BTCUSDT", 120_005, True, BAR)),
        ({"stream": "s", "data": EVENT, "new": 1}, wire.Kline("BTCUSDT", 120_005, True, BAR)),
        ({**EVENT, "k": {**EVENT["k"], "i": "5m"}}, None),
        ({"result": None, "id": 7}, wire.Reply()),
        ({"code": 2, "msg": "no"}, wire.Reply("no")),
        ({"error": "no", "id": 7}, wire.Reply("no")),
        ({"stream": "!serverShutdown", "data": {"e": "serverShutdown", "E": 1}}, wire.Shutdown()),
        ({"e": "somethingNew"}, None),
    ],
)
def test_frames(frame, meaning):
    assert wire.parse_frame(encode(frame)) == meaning


@pytest.mark.parametrize(
    "change", [{"c": "nan"}, {"v": "inf"}, {"t": -1}, {"t": 10**16}, {"o": ""}]
)
def test_an_impossible_kline_is_refused(change):
    with pytest.raises(MalformedError):
        wire.parse_frame(encode({**EVENT, "k": {**EVENT["k"], **change}}))


def test_rest_rows():
    assert wire.parse_klines(encode([ROW])).tolist() == [BAR]
    assert len(wire.parse_klines(b"[]")) == 0
    for body in (encode([ROW, ROW]), encode([ROW[:3]]), b"<html>", b'{"code":-1003}'):
        with pytest.raises(MalformedError):
            wire.parse_klines(body)


def test_what_the_data_lack_is_unknown_after_the_simulator_too():
    bar = (*BAR[:6], nan, nan)
    event = kline_event("BTCUSDT", bar, event_time=120_005, closed=True)
    np.testing.assert_array_equal(wire.parse_frame(encode(event)).bar, bar)
    rows = wire.parse_klines(encode(rest_rows(np.array([bar], CANDLE))))
    np.testing.assert_array_equal(rows.tolist(), [bar])


@given(json_values)
def test_a_field_that_is_not_needed_cannot_fail_a_kline(junk):
    candle = {**EVENT["k"], **dict.fromkeys("TsfLnqVQB", junk)}
    streamed = wire.parse_frame(
        encode({**EVENT, "k": candle, "id": junk, "msg": junk})
        .replace(b"NaN", b"1e999")
        .replace(b"Infinity", b"1e999")
    )
    assert streamed.bar[:6] == BAR[:6]
    assert all(isnan(number) or 0 <= number < float("inf") for number in streamed.bar[6:])


def test_a_bad_row_costs_only_its_own_minute():
    page = [ROW, [120_000, None, *ROW[2:]], [180_000, *ROW[1:6]], [240_000, *ROW[1:6], *[{}] * 9]]
    assert wire.parse_klines(encode(page))["time"].tolist() == [60_000, 180_000, 240_000]


def test_a_bad_listing_ticker_or_limit_costs_only_itself():
    limit = {"rateLimitType": "REQUEST_WEIGHT", "interval": "MINUTE", "intervalNum": 1, "limit": 9}
    symbols = [{"symbol": None}, {"symbol": "AB", "status": "TRADING", "baseAsset": None}]
    listings = [wire.Listing("AB", "TRADING")]
    for limits, weight in [([{"limit": None}, limit], 9), (None, None)]:
        body = encode({"symbols": symbols, "rateLimits": limits})
        assert wire.parse_exchange_info(body) == (listings, weight)
    tickers = [{"symbol": "A", "quoteVolume": "nan"}, {"symbol": "B", "quoteVolume": "2"}, None]
    assert [(t.symbol, t.quote_volume) for t in wire.parse_tickers(encode(tickers))] == [("B", 2)]


@st.composite
def damaged(draw):
    """A sound message with one field replaced, and perhaps some bytes too."""
    value = draw(json_values)
    index = draw(st.integers(0, 6))
    body = encode(
        draw(
            st.sampled_from(
                [
                    value,
                    {**EVENT, ["e", "E", "s", "k", "data", "id", "error"][index]: value},
                    {**EVENT, "k": {**EVENT["k"], "tohlcvx"[index]: value}},
                    [[*ROW[:index], value, *ROW[index + 1 :]]],
                    {"serverTime": value, "symbols": value},
                ]
            )
        )
    )
    cut = draw(st.integers(0, len(body)))
    return draw(st.just(body) | st.binary(max_size=3).map(lambda b: body[:cut] + b + body[cut:]))


def parse_every_way(body):
    with suppress(MalformedError):
        message = wire.parse_frame(body)
        if isinstance(message, wire.Kline):
            assert all(abs(number) < float("inf") for number in message.bar[:6])
    with suppress(MalformedError):
        assert (wire.parse_klines(body)["time"] >= 0).all()
    for parse in (wire.parse_time, wire.parse_exchange_info, wire.parse_tickers):
        with suppress(MalformedError):
            parse(body)


@given(st.lists(damaged() | st.binary(), min_size=3, max_size=3))
def test_parsers_raise_nothing_but_malformed(bodies):
    for body in bodies:
        parse_every_way(body)


def test_deep_nesting_is_malformed():
    body = b'{"data":' * 100_000
    parse_every_way(body)
    with pytest.raises(MalformedError):
        wire.parse_frame(body)
