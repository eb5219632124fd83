"""Which column is which: by position, in other languages, in MetaTrader, and by flag."""

import json

import numpy as np
import pytest

from tests.service.sources.files.samples import HEADER, market, moment, ohlcv, play, saved, write
from tickwatch.service.cli.file_options import column_roles
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.sources.files import ReadOptions, read_candles

ROWS = ohlcv(market())
BRACKETED = ["<OPEN>", "<HIGH>", "<LOW>", "<CLOSE>"]
DAYS = ohlcv(market(60, interval=DAY, price=68_812.6))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        [part] = read_candles([write(tmp_path / "a.csv", content)], ReadOptions(**options))
        return part.rows

    return read


LAYOUTS = {
    "kraken": lambda t, o, h, lo, c, v: [t // 1000, o, h, lo, c, round((h + lo) / 2, 1), v, 7],
    "bybit": lambda t, o, h, lo, c, v: [t, o, h, lo, c, v, v * c],
    "okx spot": lambda t, o, h, lo, c, v: [t, o, h, lo, c, v, v * c, v * c, 1],
    "okx swap": lambda t, o, h, lo, c, v: [t, o, h, lo, c, 100 * v, v, v * c, 1],
    "coinbase": lambda t, o, h, lo, c, v: [t // 1000, lo, h, o, c, v],
    "kucoin": lambda t, o, h, lo, c, v: [t // 1000, o, c, h, lo, v, v * c],
    "gate": lambda t, o, h, lo, c, v: [t // 1000, v * c, c, h, lo, o, v, "true"],
    "close first": lambda t, o, h, lo, c, v: [t, c, h, lo, o, v],
    "adjusted close": lambda t, o, h, lo, c, v: [t, o, h, lo, c, round(0.8 * c, 4), v],
    "row numbers": lambda t, *rest: [(t - ROWS[0][0]) // MINUTE, t, *rest],
    "a symbol after the time": lambda t, *rest: [t, "BTC", *rest],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_without_a_header(read, layout):
    table = [LAYOUTS[layout](*row) for row in ROWS]
    assert ohlcv(read(json.dumps(table[::-1]))) == ROWS
    assert ohlcv(read(saved(table, ";", "utf-16"))) == ROWS


def test_krakens_average_price_is_not_the_volume_in_a_quiet_market(read):
    quiet = [106038.2] * 4
    table = [[1762777020 + 60 * at, *quiet, "0.0", "0.00000000", 0] for at in range(3)]
    table[2][5:] = ["106038.2", "0.00032101", 1]
    assert read(json.dumps(table))[["volume", "trades"]].tolist()[1:] == [(0, 0), (0.00032101, 1)]


def test_four_series_that_keep_their_ranks_are_a_table(tmp_path):
    table = [[t, c, c + 900, c + 2000, c - 900] for t, *_, c, _ in ROWS]
    assert len(play(write(tmp_path / "a.csv", saved(table)))[0].series) == 4


LANGUAGES = {
    "pt": ("Data,Último,Abertura,Máxima,Mínima,Vol.,Var%", "cp1252"),
    "es": ("Fecha,Último,Apertura,Máximo,Mínimo,Vol.,% var.", "mac-roman"),
    "de": ("Datum,Zuletzt,Eröffn.,Hoch,Tief,Vol.,+/- %", "cp850"),
    "fr": ("Date,Dernier,Ouv., Plus Haut,Plus Bas,Vol.,Variation %", "cp1252"),
    "tr": ("Tarih,Şimdi,Açılış,Yüksek,Düşük,Hac.,Fark %", "cp1254"),
    "tr capitals": ("TARİH,KAPANIŞ,AÇILIŞ,EN YÜKSEK,EN DÜŞÜK,HACİM,FARK", "cp1254"),
    "es in full": (
        "Día,Precio de cierre,Precio de apertura,Precio máximo,Precio mínimo,Cantidad,Var.",
        "cp1252",
    ),
    "de units": ("Tag,Schluss (EUR),Erster (EUR),Hoch (EUR),Tief (EUR),Stücke,Diff", "cp1252"),
}


def continental(value):
    return f"{value:,}".translate({44: 46, 46: 44})


def investing(header, date="%d.%m.%Y"):
    return [header.split(",")] + [
        [
            f"{moment(t):{date}}",
            *map(continental, (c, o, h, lo)),
            continental(v / 1000) + "K",
            "0,1%",
        ]
        for t, o, h, lo, c, v in DAYS[::-1]
    ]


@pytest.mark.parametrize("language", LANGUAGES)
def test_headers_and_numbers_in_other_languages(read, language):
    header, code_page = LANGUAGES[language]
    assert ohlcv(read(saved(investing(header), ",", "utf-8-sig"))) == DAYS
    assert ohlcv(read(saved(investing(header, "%d/%m/%Y"), ";", code_page))) == DAYS
    assert ohlcv(read(saved(investing(header, "%Y-%m-%d"), "\t", "utf-16"))) == DAYS


def test_a_point_under_a_translated_header_may_be_for_thousands(read):
    text = "Datum\tErster\tHoch\tTief\tSchluss\n02.01.2024\t1.234\t1.240\t1.230\t1.238\n"
    with pytest.raises(InputError, match="--decimal"):
        read(text)


@pytest.mark.parametrize(("separator", "encoding"), [("\t", "utf-8"), (",", "utf-16")])
@pytest.mark.parametrize("real", [False, True])
def test_metatrader_has_real_volume_or_else_ticks(read, separator, encoding, real):
    header = ["<DATE>", "<TIME>", *BRACKETED, "<TICKVOL>", "<VOL>", "<SPREAD>"]
    table = [
        [f"{moment(t):%Y.%m.%d}", f"{moment(t):%X}", *prices, *((5, v) if real else (v, 0)), 10]
        for t, *prices, v in ROWS
    ]
    assert ohlcv(read(saved([header, *table], separator, encoding))) == ROWS


@pytest.mark.parametrize("clock", ["%H%M%S", "%H%M"])
def test_metastock_packs_its_date_and_time(read, clock):
    header = ["<TICKER>", "<PER>", "<DTYYYYMMDD>", "<TIME>", *BRACKETED, "<VOL>"]
    table = [
        ["X", 1, f"{moment(t):%Y%m%d}", int(f"{moment(t):{clock}}"), *rest] for t, *rest in ROWS
    ]
    assert ohlcv(read(saved([header, *table]))) == ROWS


def test_metastock_without_a_header(read):
    table = [["X", 1, f"{moment(t):%Y%m%d}", f"{moment(t):%H%M%S}", *rest] for t, *rest in ROWS]
    assert ohlcv(read(saved(table))) == ROWS


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Index,BTC.Open,BTC.High,BTC.Low,BTC.Close,BTC.Volume", lambda at, row: row),
        (",0,1,2,3,4,5", lambda at, row: [at, *row]),
        ("id,open,high,low,close,amount,vol", lambda at, row: [*row, row[4] * row[5]]),
    ],
    ids=["quantmod", "pandas", "huobi"],
)
def test_headers_that_mislead(read, header, line):
    table = [line(at, row) for at, row in enumerate(ROWS)]
    assert ohlcv(read(saved([header.split(","), *table]))) == ROWS


def test_any_column_that_tells_rows_of_one_time_apart_names_the_symbol(tmp_path):
    table = [[*row, name] for name in ("AAL", "ZTS") for row in ROWS]
    parts = read_candles([write(tmp_path / "all.csv", saved([[*HEADER, "Firma"], *table]))])
    assert [(part.symbol, ohlcv(part.rows)) for part in parts] == [("AAL", ROWS), ("ZTS", ROWS)]


def test_names_that_the_numbers_contradict_are_refused_until_flags_settle_them(read):
    content = saved([["time", "open", "low", "high", "close", "volume"], *ROWS])
    with pytest.raises(InputError, match=r"line 2: the high is not the highest.*high='low'"):
        read(content)
    assert ohlcv(read(content, columns={"high": "low", "low": "high"})) == ROWS


def test_a_price_called_volume_is_refused_until_a_flag_settles_it(read):
    content = saved([[*HEADER, "qty"], *([*row[:5], row[4], row[5]] for row in ROWS)])
    with pytest.raises(InputError, match=r"is a price rather than a volume.*--column volume="):
        read(content)
    assert ohlcv(read(content, columns={"volume": "qty"})) == ROWS
    assert np.isnan(read(content, columns={"volume": ""})["volume"]).all()


def test_flags_name_columns_by_name_or_number(read):
    content = saved([list("ABCDEF"), *(row[::-1] for row in ROWS)])
    flags = ["time=F", "open=e", "HIGH = 4", "low=C", "close=B", "volume=1"]
    assert ohlcv(read(content, columns=column_roles(flags))) == ROWS


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["close"], "is not ROLE=NAME"),
        (["last=x"], "has no role 'last'"),
        (["close=a", "close=b"], "two columns"),
        (["close=x"], "--column 'x' is not among its columns"),
        (["close=open"], "found no open"),
    ],
)
def test_bad_flags(read, flags, message):
    with pytest.raises(InputError, match=message):
        read(saved([HEADER, *ROWS]), columns=column_roles(flags))


def test_one_line_says_how_files_that_are_alike_were_read(tmp_path):
    for name in "AB":
        write(tmp_path / f"{name}.csv", saved(investing(LANGUAGES["pt"][0])))
    said = []
    play(tmp_path, announce=said.append, timezone="Europe/Lisbon")
    assert said == [
        f"Read {tmp_path}/A.csv and 1 more as candles: 120 rows, 2024-01-13T00:00:00Z to "
        "2024-03-12T00:00:00Z; time 'Data', open 'Abertura', high 'Máxima', low 'Mínima', "
        "close 'Último', volume 'Vol.'; 12.03.2024 is 2024-03-12; times taken as Europe/Lisbon; "
        "decimal comma."
    ]


@pytest.mark.parametrize("count", [1, 3, 40])
@pytest.mark.parametrize(("closed", "newest"), [("1", "0"), ("1", "1"), (True, False)])
def test_the_flag_of_a_closed_candle_is_no_volume(read, count, closed, newest):
    table = [[*row[:5], closed] for row in ROWS[:count]]
    table[-1][-1] = newest
    rows = read(json.dumps({"code": "0", "msg": "", "data": table[::-1]}))
    assert [row[:5] for row in ohlcv(rows)] == [row[:5] for row in ROWS[:count]]
    assert np.isnan(rows["volume"]).all()


def test_a_flag_after_the_volume_is_no_count_of_trades(read):
    rows = read(saved([*row[:5], row[5] + 0.5, int(row != ROWS[-1])] for row in ROWS))
    assert rows["volume"].tolist() == [row[5] + 0.5 for row in ROWS]
    assert np.isnan(rows["trades"]).all()


def test_a_closing_time_is_no_volume(read):
    table = [[*row[:5], row[0] + MINUTE - 1, row[5]] for row in ROWS]
    assert ohlcv(read(saved(table))) == ROWS
    assert np.isnan(read(saved(row[:6] for row in table))["volume"]).all()


def test_volumes_of_zero_or_one_that_are_meant(read):
    assert not read(saved([*row[:5], 0] for row in ROWS))["volume"].any()
    assert (
        read(saved([*row[:5], 1] for row in ROWS), columns={"volume": "6"})["volume"] == 1
    ).all()
