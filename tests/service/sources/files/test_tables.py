from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.service.sources.files.samples import START, as_csv, candles, play, saved, write
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.schema.times import iso, parse_time
from tickwatch.service.sources.files import DateOrder, DecimalMark, ReadOptions, read_tables

YEARS = range(1816, 1826)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        return read_tables([write(tmp_path / "t.csv", content)], ReadOptions(**options))

    return read


def values(tables):
    return {series: rows["value"].tolist() for series, rows in tables.items()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1816", "1816-01-01T00:00:00Z"),
        ("1991.5", "1991-07-01T00:00:00Z"),
        ("1991.07", "1991-07-01T00:00:00Z"),
        ("1991 Jul", "1991-07-01T00:00:00Z"),
        ("Jul-91", "1991-07-01T00:00:00Z"),
        ("1991-07", "1991-07-01T00:00:00Z"),
        ("199107", "1991-07-01T00:00:00Z"),
        ("1991 Q3", "1991-07-01T00:00:00Z"),
        ("2020-W02", "2020-01-06T00:00:00Z"),
        ("03.04.2024", "2024-04-03T00:00:00Z"),
        ('"Monday, March 4th, 2024"', "2024-03-04T00:00:00Z"),
        ("2024年3月4日", "2024-03-04T00:00:00Z"),
        ("2020-03-13 08-PM", "2020-03-13T20:00:00Z"),
        ("2020-03-13 12:05 am", "2020-03-13T00:05:00Z"),
        ("20240109T212500Z", "2024-01-09T21:25:00Z"),
        ("2024-01-09T21:25:00.123456+05:30", "2024-01-09T15:55:00.123Z"),
        ("1704835500.25", "2024-01-09T21:25:00.250Z"),
        ("1704835559999999", "2024-01-09T21:25:59.999Z"),
    ],
)
def test_times(read, text, expected):
    [rows] = read(f"date,value\n{text},1\n").values()
    assert [iso(time) for time in rows["time"]] == [expected]
    assert rows["order"] == rows["time"]
    assert np.isnan(rows["blocks"]).all()


def test_year_and_month_in_columns_of_their_own(read):
    [rows] = read("Year,Month,sales\n1991,Jul,1\n1991,Aug,2\n").values()
    assert [iso(time)[:10] for time in rows["time"]] == ["1991-07-01", "1991-08-01"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,hour,n\n2024-01-01,7,1", ["2024-01-01T07"]),
        ("year,month,day,hour,minute,n\n2024,1,2,3,4,1", ["2024-01-02T03"]),
        ("Year,uptime,updated\n1990,5300000000,2024-01-01", ["1990-01-01T00"]),
        ("Jahr;Wert\n1990;1,5", ["1990-01-01T00"]),
        ("when,24h\n1704835500,1\n2024-01-10,2", ["2024-01-09T21", "2024-01-10T00"]),
        ("time,n\n1704835500,1\n0,2\n1704839100,3", ["2024-01-09T21", "2024-01-09T22"]),
    ],
)
def test_the_time_column_is_found(read, text, expected):
    [rows] = read(text).values()
    assert [iso(time)[:13] for time in rows["time"]] == expected


def test_an_ambiguous_date_names_the_line_and_the_flag(read):
    text = "Report\n\ndate,value\n\n03/03/2024,1\n03/04/2024,2\n"
    with pytest.raises(InputError, match=r"line 6, column 'date': '03/04/2024'.*--date-order"):
        read(text)
    for order, day in [(DateOrder.DAY_FIRST, "2024-04-03"), (DateOrder.MONTH_FIRST, "2024-03-04")]:
        assert iso(read(text, date_order=order)["custom:t:value"]["time"][1]).startswith(day)


def test_dates_in_both_orders_are_refused(read):
    with pytest.raises(InputError, match=r"line 4.*the other way round"):
        read("date,value\n13/01/2024,1\n14/01/2024,1\n01/15/2024,1\n")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1\u00a0234,5", "1'000"], [1234.5, 1000]),
        (["(1.5)", "2.5-", "−3", "４"], [-1.5, -2.5, -3, 4]),
        (["1.5K", "2M", "1e-3", "12.5%"], [1500, 2e6, 0.001, 12.5]),
        (["3 kWh", "4.5 kWh"], [3, 4.5]),
    ],
)
def test_numbers(read, cells, expected):
    text = "year;value\n" + "".join(f"{1900 + at};{cell}\n" for at, cell in enumerate(cells))
    assert values(read(text)) == {"custom:t:value": expected}


@pytest.mark.parametrize(
    ("cell", "as_point", "as_comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_an_ambiguous_number_names_the_line_and_the_flag(read, cell, as_point, as_comma):
    text = f"year;value\n1900;7\n1901;{cell}\n"
    with pytest.raises(InputError, match=r"line 3, column 'value'.*--decimal"):
        read(text)
    for mark, expected in [(DecimalMark.POINT, as_point), (DecimalMark.COMMA, as_comma)]:
        assert values(read(text, decimal_mark=mark)) == {"custom:t:value": [7, expected]}


def test_another_column_settles_the_decimal_mark(read):
    assert values(read("year;a;b\n1900;1,234;0,5\n"))["custom:t:a"] == [1.234]


def test_a_wide_table_gives_every_numeric_column(read):
    text = ",when,a:b,note,c,c,c\n0,2024-01-02,1,x,2,2,3\n1,2024-01-01,4,y,,,6\n"
    assert values(read(text)) == {"custom:t:a_b": [4, 1], "custom:t:c": [2], "custom:t:c_7": [6, 3]}


def test_a_table_without_a_header(read):
    assert values(read("2024-01-01,5\n2024-01-02,6\n")) == {"custom:t:value": [5, 6]}


def test_value_makes_a_table_of_candles(read):
    tables = read(as_csv(candles(2)).upper(), value_columns=("close",))
    assert values(tables) == {"custom:t:close": [42001.25, 42002.25]}


def test_flags_that_miss_list_the_columns(read):
    with pytest.raises(InputError, match="--value 'b' is not among its columns: 'year', 'a'"):
        read("year,a\n1900,1\n", value_columns=("b",))


def test_a_text_key_is_found(read):
    text = "city,year,n\n" + "".join(f"{city},{year},1\n" for city in "AB" for year in YEARS)
    assert list(read(text)) == ["custom:A:n", "custom:B:n"]


def test_a_numeric_key_is_asked_for(read):
    rows = [f"{year},{age},{sex},0.5\n" for sex in "FM" for age in (0, 1) for year in YEARS]
    text = "Year,Age,Sex,rate\n" + "".join(rows)
    with pytest.raises(InputError, match=r"line 12.*pass --key Age --key Sex"):
        read(text)
    tables = read(text, key_columns=("sex", "age"))
    assert list(tables) == [f"custom:{key}:rate" for key in ("F_0", "F_1", "M_0", "M_1")]


def test_keys_that_differ_in_case_join_unless_they_share_a_time(read):
    text = "year,city,n\n1900,OSLO,1\n1901,Oslo,2\n1902,Oslo,3\n"
    assert values(read(text, key_columns=("city",))) == {"custom:Oslo:n": [1, 2, 3]}
    assert len(read(text + "1900,Oslo,4\n", key_columns=("city",))) == 2


def test_keys_that_give_one_id_are_refused(read):
    with pytest.raises(InputError, match="both give the name 'a_b_c'"):
        read("year,x,y,n\n1900,a_b,c,1\n1900,a,b_c,2\n", key_columns=("x", "y"))


@pytest.mark.parametrize(
    ("name", "encoding", "flag"),
    [
        ("Zürich", "cp1252", None),
        ("Москва", "koi8-r", "koi8-r"),
        ("東京", "utf-16", None),
        ("Температура воздуха", "cp1251", None),
    ],
)
def test_names_survive_their_encoding(read, name, encoding, flag):
    tables = read(f"year,{name}\n1900,1\n".encode(encoding), encoding=flag)
    assert list(tables) == [f"custom:t:{name}"]


def test_one_damaged_line_does_not_change_the_encoding(read):
    text = "year,city,n\n" + "".join(f"{year},Zürich,1\n" for year in YEARS)
    with pytest.raises(InputError, match="line 12: the file is UTF-8, but"):
        read(text.encode() + b"1900,Z\xfcrich,1\n")


def test_a_repeated_row_counts_once_however_wide(tmp_path):
    text = "year,a,b\n" + "".join(f"{year},1,2\n" for year in YEARS) + "1816,1,2\n1817,1,3\n1900,,2"
    files, [batch] = play(write(tmp_path / "t.csv", text))
    assert files.skipped == {"repeated": 1, "conflicts with an earlier row": 1, "no value": 1}
    assert set(batch.rows["value"].tolist()) == {1, 2}


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_local_times_across_a_change_of_the_clocks(read, day, direction, minutes):
    times = parse_time(day) + np.arange(0, 2 * DAY, minutes * MINUTE)
    clocks = [datetime.fromtimestamp(time / 1000, ZoneInfo("Europe/Berlin")) for time in times]
    lines = [
        f"{clock:%d.%m.%Y %H:%M},{key},{at}" for at, clock in enumerate(clocks) for key in "AB"
    ]
    tables = read("\n".join(["time,shop,n", *lines[::direction]]), timezone="Europe/Berlin")
    assert len(tables) == 2
    for rows in tables.values():
        assert rows[["time", "value"]].tolist() == [(time, at) for at, time in enumerate(times)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2024-01-09 21:00", "2024-01-10T00"),
        ("202401092100", "2024-01-10T00"),
        ("2018-11-04", "2018-11-04T03"),  # a day that had no midnight
        ("2024-01-09T21:00Z", "2024-01-09T21"),
        ("2024-01-09T21:00+01:00", "2024-01-09T20"),
        ("1704834000", "2024-01-09T21"),
    ],
)
def test_the_zone_moves_only_times_without_an_offset(read, text, expected):
    [rows] = read(f"time,n\n{text},1\n", timezone="America/Sao_Paulo").values()
    assert iso(rows["time"][0])[:13] == expected


@pytest.mark.parametrize("name", ["Berlin", "", "../x", "Europe"])
def test_an_unknown_zone_is_refused(name):
    with pytest.raises(InputError, match="is not a zone's name"):
        ReadOptions(timezone=name)


def probes(names, time_of, value_of=lambda rank, at: 20 + at / 100, header="Series"):
    rows = [
        [name, iso(START + time_of(rank, at)), value_of(rank, at)]
        for rank, name in enumerate(names)
        for at in range(60)
    ]
    return [[header, "Time", "Value"], *rows]


@pytest.mark.parametrize(("separator", "encoding"), [(";", "utf-8-sig"), ("\t", "utf-16")])
@pytest.mark.parametrize("header", ["Series", "Fühler"])
def test_a_long_table_whose_times_were_cut_to_seconds(read, header, separator, encoding):
    table = probes(
        ["Probe-1", "Probe-2", "Probe-3"],
        lambda rank, at: at // 5 * 1000,
        lambda rank, at: "null" if at < 5 * rank else 20 + at / 8,
        header,
    )
    tables = read(saved(table, separator, encoding))
    assert {name: len(rows) for name, rows in tables.items()} == {
        f"custom:Probe-{rank}:Value": 13 - rank for rank in (1, 2, 3)
    }


@pytest.mark.parametrize(
    "table",
    [
        probes("AB", lambda rank, at: (60 * rank + at) * MINUTE),
        probes("AB", lambda rank, at: (2 * at + rank) * MINUTE, header="host"),
        probes("AB", lambda rank, at: (45 * rank + at) * MINUTE, header="Ort"),
        probes("AB", lambda r, at: (2 * at + r) * MINUTE, lambda r, at: 90 * r + at, "Ort"),
    ],
    ids=["one after the other", "in turns", "overlapping", "at two levels"],
)
def test_a_long_table_whose_series_share_few_times_or_none(read, table):
    assert {name: len(rows) for name, rows in read(saved(table)).items()} == {
        "custom:A:Value": 60,
        "custom:B:Value": 60,
    }


def test_numbers_under_an_id_name_the_series(read):
    table = probes([1, 2], lambda rank, at: (2 * at + rank) * MINUTE, header="sensor_id")
    assert list(read(saved(table))) == ["custom:1:Value", "custom:2:Value"]


@pytest.mark.parametrize("header", ["market", "label"])
def test_a_label_does_not_split_a_series(read, header):
    table = probes(["calm", "wild"], lambda r, at: (60 * r + at) * MINUTE, lambda r, at: r, header)
    assert list(read(saved(table))) == ["custom:t:Value"]


def test_a_flag_says_that_no_column_names_series(read):
    table = probes("AB", lambda rank, at: (60 * rank + at) * MINUTE)
    assert list(read(saved(table), columns={"symbol": ""})) == ["custom:t:Value"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3 de março de 2024", "2024-03-03T00:00"),
        ("sexta-feira, 2 de fevereiro de 2024 às 14h30", "2024-02-02T14:30"),
        ("mar., 3 dic. 2024 2:30 p. m.", "2024-12-03T14:30"),
        ("Mo, 4. März 2024 14:30 Uhr", "2024-03-04T14:30"),
        ("1er août 2024", "2024-08-01T00:00"),
        ("juil.-24", "2024-07-01T00:00"),
        ("05 Ağu 2024 Pazartesi", "2024-08-05T00:00"),
        ("5 ARALIK 2024", "2024-12-05T00:00"),
        ("5 NİSAN 2024", "2024-04-05T00:00"),
    ],
)
@pytest.mark.parametrize("header", ["", "Quando;Valor\n"])
def test_dates_in_other_languages(read, header, text, expected):
    [rows] = read(f"{header}{text};1\n").values()
    assert [iso(time)[:16] for time in rows["time"]] == [expected]


@pytest.mark.parametrize(
    "text",
    [
        "Jahr;Monat;Tag;Stunde;Wert\n2024;März;4;7;1",
        "Fecha;Valor;Hora\n04.03.2024;1;07:00",
        "id;when;n\n1800000000;2024-03-04 07:00;1",
    ],
)
def test_times_in_several_columns_or_behind_an_id(read, text):
    assert {iso(rows["time"][0]) for rows in read(text).values()} == {"2024-03-04T07:00:00Z"}


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["68,45K", "1,234M", "2B", "950"], [68_450, 1_234_000, 2e9, 950]),
        (["1,5 M", "2,5 M"], [1.5e6, 2.5e6]),
        (["1,5 Mio.", "2 Mrd.", "3 Tsd."], [1.5e6, 2e9, 3000]),
        (["1,5 mil", "2 mi", "3 bi"], [1500, 2e6, 3e9]),
        (["1,5 B", "2 Mn", "3 Mr"], [1500, 2e6, 3e9]),
        (["300 K", "301.5 K"], [300, 301.5]),
        (["R$ 1.234,5", "-R$ 2,5", "₺3", "%4,5"], [1234.5, -2.5, 3, 4.5]),
    ],
)
def test_multiples_and_currencies(read, cells, expected):
    text = "year;value\n" + "".join(f"{1900 + at};{cell}\n" for at, cell in enumerate(cells))
    assert values(read(text)) == {"custom:t:value": expected}


def test_an_ambiguous_number_stays_so_with_a_multiple(read):
    with pytest.raises(InputError, match="--decimal"):
        read("year;value\n1900;1,234K\n")


def test_a_column_with_both_decimal_marks(read):
    text = "year;value\n1900;1.5\n1901;2,5\n1902;3.25\n"
    assert values(read(text)) == {"custom:t:value": [1.5, 2.5, 3.25]}
    with pytest.raises(InputError, match=r"'4,125' stands among.*--decimal"):
        read(text + "1903;4,125\n")
    tables = read(text + "1903;4,125\n", decimal_mark=DecimalMark.COMMA)
    assert values(tables) == {"custom:t:value": [1.5, 2.5, 3.25, 4.125]}
