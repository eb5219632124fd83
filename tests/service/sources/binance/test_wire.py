import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickwatch.service.simulator.binance.wire import kline_event
from tickwatch.service.sources.binance import wire

BAR = (60_000, 1.5, 2.0, 1.0, 1.25, 7.0)
EVENT = kline_event("BTCUSDT", BAR, event_time=120_005, closed=True)
ROW = [60_000, "1.5", "2", "1", "1.25", "7", 119_999, "9", 3, "0", "0", "0"]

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
        bar = (candle["t"], *(float(candle[key]) for key in "ohlcv"))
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
    with pytest.raises(wire.MalformedError):
        wire.parse_frame(encode({**EVENT, "k": {**EVENT["k"], **change}}))


def test_rest_rows():
    assert wire.parse_klines(encode([ROW])).tolist() == [BAR]
    assert len(wire.parse_klines(b"[]")) == 0
    for body in (encode([ROW, ROW]), encode([ROW[:3]]), b"<html>", b'{"code":-1003}'):
        with pytest.raises(wire.MalformedError):
            wire.parse_klines(body)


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
    with suppress(wire.MalformedError):
        message = wire.parse_frame(body)
        if isinstance(message, wire.Kline):
            assert all(abs(number) < float("inf") for number in message.bar)
    with suppress(wire.MalformedError):
        assert (wire.parse_klines(body)["time"] >= 0).all()
    for shape in (wire.ServerTime, wire.ExchangeInfo, list[wire.Ticker]):
        with suppress(wire.MalformedError):
            wire.parse_reply(shape, body)


@given(st.lists(damaged() | st.binary(), min_size=3, max_size=3))
def test_parsers_raise_nothing_but_malformed(bodies):
    for body in bodies:
        parse_every_way(body)


def test_deep_nesting_is_malformed():
    body = b'{"data":' * 100_000
    parse_every_way(body)
    with pytest.raises(wire.MalformedError):
        wire.parse_frame(body)
