import json

import pytest

from tests.service.sources.files.samples import HEADER, market, moment, ohlcv, play, write
from tests.service.sources.files.test_candle_columns import LAYOUTS
from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files import ReadOptions, read_candles, read_tables

ROWS = ohlcv(market())
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
COLUMNS = {name: [record[name] for record in RECORDS] for name in HEADER}
POINTS = [(time, volume) for time, *_, volume in ROWS]


def rows(layout, part=ROWS):
    return [[str(cell) for cell in LAYOUTS[layout](*row)] for row in part]


def bybit(part):
    result = {"category": "linear", "symbol": "BTCUSDT", "list": rows("bybit", part)[::-1]}
    return {"retCode": 0, "retMsg": "OK", "result": result, "retExtInfo": {}, "time": 1709891679050}


def named(names, row):
    return dict(zip(names, row, strict=True))


# Each reply, and the symbol that it gives in a file called saved.json.
REPLIES = {
    "kraken": ({"error": [], "result": {"XBTUSDT": rows("kraken"), "last": 1}}, "XBTUSDT"),
    "bybit": (bybit(ROWS), "BTCUSDT"),
    "okx": ({"code": "0", "msg": "", "data": rows("okx swap")[::-1]}, "saved"),
    "coinbase": ({"candles": [named(["start", *HEADER[1:]], row) for row in ROWS]}, "saved"),
    "cryptocompare": ({"Response": "Success", "Data": {"TimeTo": 1, "Data": RECORDS}}, "saved"),
    "pages": ([bybit(ROWS[20:]), bybit(ROWS[:20])], "BTCUSDT"),
    "pages of rows": ([ROWS[:20], ROWS[20:]], "saved"),
    "a header row": ({"values": [HEADER[::-1], *(row[::-1] for row in ROWS)]}, "saved"),
    "inner objects": ([{"time": r[0], "mid": named("ohlcv", r[1:])} for r in ROWS], "saved"),
    "yahoo": (
        {
            "chart": {
                "result": [
                    {
                        "meta": {"symbol": "BTC-USD", "validRanges": ["1d", "5d"]},
                        "timestamp": COLUMNS["time"],
                        "indicators": {"quote": [{name: COLUMNS[name] for name in HEADER[1:]}]},
                    }
                ],
                "error": None,
            }
        },
        "BTC-USD",
    ),
    "keyed by time": (
        {"Meta Data": {"2. Symbol": "IBM"}}
        | {"Time Series": {str(moment(t)): named(HEADER[1:], rest) for t, *rest in ROWS}},
        "IBM",
    ),
    "pandas": ({name: dict(enumerate(cells)) for name, cells in COLUMNS.items()}, "saved"),
    "pandas by time": ({n: named(COLUMNS["time"], COLUMNS[n]) for n in HEADER[1:]}, "saved"),
    "pandas split": (
        {"columns": HEADER[1:], "index": COLUMNS["time"], "data": [row[1:] for row in ROWS]},
        "saved",
    ),
    "pandas table": ({"schema": {"fields": [{"name": "time"}]}, "data": RECORDS}, "saved"),
}


@pytest.mark.parametrize("reply", REPLIES)
def test_replies_as_saved(tmp_path, reply):
    document, symbol = REPLIES[reply]
    for content in (json.dumps(document), json.dumps(document, indent=2).encode("utf-16")):
        [part] = read_candles([write(tmp_path / "saved.json", content)])
        assert (part.symbol, ohlcv(part.rows)) == (symbol, ROWS)


def test_a_reply_with_one_candle(tmp_path):
    [part] = read_candles([write(tmp_path / "a.json", json.dumps(bybit(ROWS[:1])))])
    assert ohlcv(part.rows) == ROWS[:1]


def test_a_later_reply_completes_the_open_candle_of_an_earlier_one(tmp_path):
    time, price = ROWS[19][:2]
    replies = [bybit([*ROWS[:19], (time, price, price, price, price, 1)]), bybit(ROWS[19:])]
    [part] = read_candles([write(tmp_path / "a.jsonl", "\n".join(map(json.dumps, replies)))])
    assert ohlcv(part.rows) == ROWS


def test_each_symbol_under_its_own_key(tmp_path):
    path = write(tmp_path / "a.json", json.dumps({"BTC": RECORDS, "ETH": RECORDS[:9]}))
    assert [(p.symbol, len(p.rows)) for p in read_candles([path])] == [("BTC", 40), ("ETH", 9)]
    assert [len(p.rows) for p in read_candles([path], ReadOptions(sheet="eth"))] == [9]


def charted(points):
    return [{"x": time, "y": value} for time, value in points]


SEVERAL = {
    "blockchain.com": {"metric1": "a", "a": charted(POINTS), "b": charted(POINTS[3:]), "type": "x"},
    "coingecko": {"a": POINTS, "b": POINTS[3:]},
    "prometheus": {
        "status": "success",
        "data": {
            "result": [
                {"metric": {"job": "a"}, "values": POINTS},
                {"metric": {"job": "b"}, "values": POINTS[3:]},
            ]
        },
    },
    "graphite": [
        {"target": name, "datapoints": [point[::-1] for point in points]}
        for name, points in {"a": POINTS, "b": POINTS[3:]}.items()
    ],
}


@pytest.mark.parametrize("reply", SEVERAL)
def test_several_series_take_their_names_from_the_reply(tmp_path, reply):
    tables = read_tables([write(tmp_path / "t.json", json.dumps(SEVERAL[reply]))])
    points = {name: rows[["time", "value"]].tolist() for name, rows in tables.items()}
    assert points == {"custom:t:a": POINTS, "custom:t:b": POINTS[3:]}


def test_a_row_may_hold_a_list(tmp_path):
    records = [{"time": time, "n": value, "tags": [{"a": "b"}]} for time, value in POINTS]
    assert play(write(tmp_path / "t.json", json.dumps(records)))[0].series == ["custom:t:n"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"error": ["EQuery:Unknown asset pair"]}', "the error 'EQuery:Unknown asset pair'"),
        ('{"code": -1121, "msg": "Invalid symbol."}', "the error 'Invalid symbol.'"),
        ('{"retCode": 1, "retMsg": "Bad", "result": {}, "time": 1709891679050}', "the error 'Bad'"),
        ('{"code": "0", "msg": "", "data": []}', "not a list of rows"),
        ('{"a":' * 40 + "1" + "}" * 40, "over 32 levels"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        play(write(tmp_path / "a.json", content))
