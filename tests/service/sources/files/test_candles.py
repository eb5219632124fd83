import gzip
import io
import json
import zipfile
from datetime import datetime, timedelta, timezone

import numpy as np
import polars as pl
import pytest

from tests.service.sources.files.samples import HEADER, as_csv, candles, ohlcv, play, write
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE
from tickwatch.service.sources.files import read_candles

ROWS = candles()
CLEAN = as_csv(ROWS)
BARE = as_csv(ROWS, header=None)
LINES = CLEAN.splitlines()


def spelled(pattern, hours=0):
    zone = timezone(timedelta(hours=hours))
    return lambda time: datetime.fromtimestamp(time / 1000, zone).strftime(pattern)


def each_line(change):
    return "\n".join(map(change, LINES))


def binary(method):
    buffer = io.BytesIO()
    frame = pl.DataFrame(ROWS).with_columns(pl.col("time").cast(pl.Datetime("ms", "Asia/Tokyo")))
    getattr(frame, method)(buffer)
    return buffer.getvalue()


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("BTCUSDT-1m.csv", content)
        archive.writestr("__MACOSX/._BTCUSDT-1m.csv", b"\0\5")
    return buffer.getvalue()


RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ohlcv(ROWS)]
SAME_AS_CLEAN = {
    "title": f"Prices, January\n\nExported,2024-02-01\n{CLEAN}",
    "title without header": f"https://example.com\n{BARE}",
    "newest first": as_csv(ROWS[::-1]),
    "no header": BARE,
    "binance": BARE.replace("\n", ",1,2,3,4,5,0\n"),
    "coinbase": as_csv(ROWS[["time", "low", "high", "open", "close", "volume"]], header=None),
    "repeated column": each_line(lambda line: f"{line},{line.split(',')[4]}"),
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "row numbers": "\n".join(f"{at or ''},{line}" for at, line in enumerate(LINES)),
    "yfinance": f"Price,Open,High,Low,Close,Volume\nTicker{',BTC-USD' * 5}\nDatetime,,,,,\n{BARE}",
    "letter case": CLEAN.upper(),
    "units in names": as_csv(ROWS, header=["Open time", *(f"{n} (USD)" for n in HEADER[1:])]),
    "mixed units": as_csv(ROWS, time=lambda t: str([t // 1000, t, t * 1000, t * 10**6][t % 7 % 4])),
    "iso": as_csv(ROWS, time=spelled("%Y-%m-%dT%H:%M:%S.000Z")),
    "offset": as_csv(ROWS, time=spelled("%Y-%m-%d %H:%M:%S%z", -3.5)),
    "day first": as_csv(ROWS, time=spelled("%d/%m/%Y %H:%M")),
    "month first": as_csv(ROWS, time=spelled("%m/%d/%y %I:%M %p")),
    "date and clock apart": as_csv(ROWS, header=["date", *HEADER], time=spelled("%Y%m%d,%H:%M")),
    "metatrader": as_csv(ROWS, header=None, time=spelled("%Y.%m.%d,%H:%M")),
    "packed": as_csv(ROWS, time=spelled("%Y%m%d%H%M%S")),
    "spreadsheet days": as_csv(ROWS, time=lambda time: f"{time / DAY + 25569:.8f}"),
    "tabs in utf-16": as_csv(ROWS, separator="\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-le"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "code page": f"Cours à la clôture\n{CLEAN}".encode("cp1252"),
    "decimal comma": as_csv(ROWS, separator=";").replace(".", ","),
    "thousands": as_csv(ROWS, number=lambda value: f'"${value:,}"'),
    "thousands points": as_csv(ROWS, separator=";", number="{:,}".format).translate(
        {44: 46, 46: 44}
    ),
    "empty rows": CLEAN.replace("\n", "\r\n\r\n,,,,,\r\n  \r\n"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "spaces and quotes": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "separator line": "sep=;\n" + as_csv(ROWS, separator=";"),
    "json lists": json.dumps(ohlcv(ROWS)),
    "json objects": json.dumps({"data": RECORDS}),
    "json columns": json.dumps({name: ROWS[name].tolist() for name in HEADER}),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "fenced json": f"```json\n// prices\n{json.dumps(ohlcv(ROWS))}\n```",
    "parquet": binary("write_parquet"),
    "feather": binary("write_ipc"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in zip": zipped(gzip.compress(CLEAN.encode())),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_each_form_gives_the_clean_result(tmp_path, form):
    files, [batch] = play(write(tmp_path / "BTCUSDT-1m.csv", SAME_AS_CLEAN[form]))
    assert ohlcv(batch.rows) == ohlcv(ROWS)
    assert (files.symbols, batch.interval, files.skipped) == (["BTCUSDT"], MINUTE, {})


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        ("", ","),
        ("", ";"),
        ("time,open,high,low,close,volume,close_time,qv,count,taker_buy_volume,tq,ignore\n", ","),
        ("time,o,h,l,c,v,end,qv,Number of trades,Taker buy base asset volume,tq,ignore\n", ","),
    ],
)
def test_trades_and_the_takers_volume(tmp_path, header, separator):
    rows = "".join(
        f"{line},{time + MINUTE - 1},9000,17,400.5,3000,0\n"
        for line, time in zip(LINES[1:], ROWS["time"], strict=True)
    )
    [part] = read_candles([write(tmp_path / "a.csv", (header + rows).replace(",", separator))])
    assert set(part.rows[["trades", "taker_buy_volume"]].tolist()) == {(17, 400.5)}


def test_volume_may_be_absent(tmp_path):
    text = each_line(lambda line: line.rpartition(",")[0])
    [part] = read_candles([write(tmp_path / "a.csv", text)])
    assert np.isnan(part.rows[["volume", "trades", "taker_buy_volume"]].tolist()).all()
    assert part.rows["close"].tolist() == ROWS["close"].tolist()


def test_volume_is_the_one_in_coins(tmp_path):
    text = "time,symbol,open,high,low,close,Volume USD,Volume BTC\n2024-01-01,BTC/USD,2,2,2,2,8,4"
    [part] = read_candles([write(tmp_path / "a.csv", text)])
    assert (part.symbol, part.rows["volume"][0]) == ("BTC/USD", 4)


def test_symbols_come_from_the_flag_the_column_or_the_name(tmp_path):
    header = ["time", "Ticker", *HEADER[1:]]
    text = as_csv(ROWS, header=header, time=lambda t: f"{t},{['ETH', 'X:Y'][t // MINUTE % 2]}")
    path = write(tmp_path / "all-1m.csv", text)
    assert [(part.symbol, len(part.rows)) for part in read_candles([path])] == [
        ("ETH", 15),
        ("X_Y", 15),
    ]
    assert [part.symbol for part in read_candles([path], symbol="BTC")] == ["BTC"]


def test_yfinance_tickers_side_by_side_are_symbols(tmp_path):
    names = "".join(f",{name},{name}" for name in ("Close", "High", "Low", "Open"))
    text = f"Price{names}\nTicker{',A,B' * 4}\nDate{',' * 8}\n2024-01-01,2,20,3,30,1,10,2,20\n"
    parts = read_candles([write(tmp_path / "both.csv", text)])
    assert [(part.symbol, part.rows["high"][0]) for part in parts] == [("A", 3), ("B", 30)]


def test_bad_rows_are_counted_and_the_first_of_a_time_wins(tmp_path):
    time = ROWS["time"][0]
    extra = [LINES[1], f"{time},9,9,9,9,9", f"{time - MINUTE},1,1,1,n/a,1", "Total,1,1,1,1,1"]
    files, [batch] = play(write(tmp_path / "a.csv", CLEAN + "\n".join([*extra, LINES[2] + ",7"])))
    assert ohlcv(batch.rows) == ohlcv(ROWS)
    assert files.skipped == {
        "repeated": 1,
        "conflicts with an earlier row": 1,
        "no usable price": 1,
        "no readable time": 1,
        "too many fields": 1,
    }


def test_a_file_that_stops_within_a_price_loses_only_that_row(tmp_path):
    files, [batch] = play(write(tmp_path / "a.csv", CLEAN[: CLEAN.rindex(",") - 6]))
    assert (ohlcv(batch.rows), files.skipped) == (ohlcv(ROWS[:-1]), {"cut short": 1})


@pytest.mark.parametrize(
    ("times", "interval"),
    [
        (np.array([0, 7, 8, 20]) * HOUR, HOUR),
        (np.append(np.arange(40) * MINUTE, 39 * MINUTE + 20_799), MINUTE),
        (np.cumsum([31, 29, 31, 30]) * DAY, 31 * DAY),
    ],
)
def test_interval_survives_gaps_and_glitches(tmp_path, times, interval):
    rows = candles(len(times))
    rows["time"] = ROWS["time"][0] + times
    assert read_candles([write(tmp_path / "a.csv", as_csv(rows))])[0].interval == interval


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (LINES[0], "no rows below the header"),
        (b"\x89PNG\0\0\xff", "not a CSV, JSON"),
        (b"PAR1 cut short", "cannot be read"),
        ("[[1, 2],", "line 1: not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("a,b\n1,2\n3,4", "no time column among 'a', 'b'; name it with --time"),
        ("time,value\nsoon,1\nlater,2", "line 2, column 'time': 'soon' is not a time"),
        (f"{LINES[0]}\n{LINES[1]},7\n{LINES[2][:30]}", "line 2: no row has the 6 fields"),
        (CLEAN.replace(".", ","), "line 2: it has more fields"),
        (f'{LINES[0]}\n{LINES[1]}\n"{LINES[2]}\n{LINES[3]}', "line 3: a quote"),
        (as_csv(ROWS, time="{:.5E}".format), "a spreadsheet has rounded"),
        (as_csv(ROWS, number=lambda _: "0"), "'0' is not a price above zero"),
        ("time,value\n2024-01-01,1", "holds no candles"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"bad.csv.*{message}"):
        read_candles([write(tmp_path / "bad.csv", content)])
