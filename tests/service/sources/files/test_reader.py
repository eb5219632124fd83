import gzip
import io
import zipfile

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.service.sources.files.samples import START, as_csv, candles, ohlcv, play, write
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import HOUR, MINUTE, PointBatch
from tickwatch.service.sources.files import formats, read_candles, read_tables, spool
from tickwatch.service.sources.files.spreadsheet import as_text

FILES = st.lists(
    st.tuples(st.sampled_from("ABC"), st.integers(0, 300), st.integers(2, 200)),
    min_size=1,
    max_size=6,
)


@settings(max_examples=40)
@given(parts=FILES, max_rows=st.integers(1, 400))
def test_windows_hold_each_candle_once_in_time_order(tmp_path_factory, parts, max_rows):
    folder, market, expected = tmp_path_factory.mktemp("windows"), candles(500), set()
    for number, (symbol, first, count) in enumerate(parts):
        rows = market[first : first + count]
        pl.DataFrame(rows).write_parquet(folder / f"{symbol}-{number}.parquet")
        expected |= {(row, symbol) for row in ohlcv(rows)}

    files, batches = play(folder, max_rows=max_rows)

    played, through = [], 0
    for batch in batches:
        assert len(batch.rows) <= max(max_rows, len(files.symbols))
        assert through < batch.rows["time"][0] <= batch.rows["time"][-1] == batch.watermark
        through = batch.watermark
        played += zip(ohlcv(batch.rows), (batch.symbols[at] for at in batch.owners), strict=True)
    assert played == sorted(expected)
    assert files.total_rows == len(played) + files.skipped["repeated"]


def test_slices_and_a_spool_on_disk_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 1000)
    monkeypatch.setattr(formats, "_SLICE_ROWS", 100)
    rows = candles(400)
    pl.DataFrame(rows[::-1].copy()).write_parquet(tmp_path / "A [1].parquet")
    pl.DataFrame(rows).select("time", "close").write_parquet(tmp_path / "table.parquet")
    assert ohlcv(read_candles([tmp_path / "A [1].parquet"])[0].rows) == ohlcv(rows)
    points = read_tables([tmp_path / "table.parquet"])["custom:table:close"]
    assert points["value"].tolist() == rows["close"].tolist()


def test_intervals_and_tables_come_in_batches_of_their_own(tmp_path):
    write(tmp_path / "A.csv", as_csv(candles(interval=HOUR)))
    write(tmp_path / "B.csv", as_csv(candles()))
    write(tmp_path / "x.csv", "year,n\n1900,1\n1902,3\n")
    write(tmp_path / "y.csv", "year,n\n1901,2\n")
    files, (minutes, hours, points) = play(tmp_path)
    assert (minutes.symbols, minutes.interval) == (["B"], MINUTE)
    assert (hours.symbols, hours.interval) == (["A"], HOUR)
    assert isinstance(points, PointBatch)
    assert files.series == points.series == ["custom:x:n", "custom:y:n"]
    assert (points.owners.tolist(), points.rows["value"].tolist()) == ([0, 1, 0], [1, 2, 3])


def test_the_earlier_file_wins_a_conflict(tmp_path):
    later = write(tmp_path / "A-1.csv", as_csv(candles(3, price=7.5)))
    files, [batch] = play(write(tmp_path / "A-2.csv", as_csv(candles(2))), later)
    assert batch.rows["open"].tolist() == [42000.25, 42001.25, 9.5]
    assert files.skipped == {"conflicts with an earlier row": 2}


def test_different_things_under_one_name_are_refused(tmp_path):
    write(tmp_path / "BTC-USD.csv", as_csv(candles()))
    write(tmp_path / "BTC-EUR.csv", as_csv(candles(price=39_000.5)))
    with pytest.raises(InputError, match=r"EUR.csv and .*USD.csv both give BTC"):
        play(tmp_path)


def test_one_symbol_at_two_intervals_is_refused(tmp_path):
    write(tmp_path / "A-1m.csv", as_csv(candles()))
    write(tmp_path / "A-1h.csv", as_csv(candles(start=START + HOUR, interval=HOUR)))
    with pytest.raises(InputError, match=r"1 min in .*1m.csv and of 1 hour in .*1h.csv"):
        play(tmp_path)


def test_a_folder_gives_its_data_files_only(tmp_path):
    write(tmp_path / "deep" / "A-1.CSV", as_csv(candles()))
    for name in ("README.md", ".A-2.zip.part", "A-1.zip.CHECKSUM", ".git/x.csv"):
        write(tmp_path / name, "not data")
    write(tmp_path / "labels.json", '{"a": [[1, 2]], "b": [[3, 4]]}')
    assert play(tmp_path, tmp_path / "A-1.zip.CHECKSUM")[0].total_rows == 30


def test_standard_input(monkeypatch):
    packed = gzip.compress(as_csv(candles()).encode())
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(packed)))
    [part] = read_candles(["-"])
    assert (part.symbol, ohlcv(part.rows)) == ("stdin", ohlcv(candles()))


def test_a_zip_shares_the_unpacked_limit_among_its_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("A.csv", "B.csv"):
            archive.writestr(name, as_csv(candles()) + " " * 600_000)
    assert play(tmp_path / "all.zip", max_unpacked_mb=2)[0].symbols == ["A", "B"]
    with pytest.raises(InputError, match=r"more than 1 MB.*--max-unpacked-mb"):
        play(tmp_path / "all.zip", max_unpacked_mb=1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"0" * 2_000_000), "more than 1 MB"),
        (gzip.compress(b"time,value\n" * 9)[:-9], "cannot be unpacked"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"")))), "nested"),
    ],
    ids=["large", "cut short", "nested"],
)
def test_bad_archives(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        play(write(tmp_path / "a.gz", content), max_unpacked_mb=1)


def test_a_missing_file_and_an_empty_folder(tmp_path):
    with pytest.raises(InputError, match=r"gone.csv: No such file"):
        play(tmp_path / "gone.csv")
    with pytest.raises(InputError, match="the folder has no"):
        play(tmp_path)


@pytest.mark.parametrize("cell", ["=1+1", "+x", "-x", "@SUM(A1)", "\tx", "  =x", "＝x"])
def test_formulas_become_text(cell):
    assert as_text(cell) == f"'{cell}"


def test_other_text_is_left_alone():
    assert [as_text(cell) for cell in ("custom:a=b:c", "")] == ["custom:a=b:c", ""]


@pytest.mark.parametrize("folder", ["formats", "hourly", "klines"])
def test_real_candles_are_read_whole(real_data, folder):
    parquet = (real_data / folder).glob("*.parquet")
    rows = 41_367 if folder == "formats" else sum(len(pl.read_parquet(path)) for path in parquet)
    files, batches = play(real_data / folder)
    assert (sum(len(batch.rows) for batch in batches), files.skipped) == (rows, {})


@pytest.mark.parametrize("pattern", ["chain/*.csv", "nab/*/*.csv", "series/*-daily.csv"])
def test_real_tables_equal_a_plain_reading(real_data, pattern):
    paths = sorted(real_data.glob(pattern))
    tables = read_tables(paths)
    assert paths
    for path in paths:
        frame = pl.read_csv(path, infer_schema_length=None)
        time = "time" if "time" in frame.columns else frame.columns[0]
        for column in frame.unique(time, keep="first").sort(time).drop(time):
            points = tables[f"custom:{path.stem}:{column.name}"]
            np.testing.assert_allclose(points["value"], column.drop_nulls(), rtol=1e-15)


def test_real_keyed_tables_are_read_whole(real_data):
    pbs, _ = play(real_data / "series/pbs.csv")
    deaths, _ = play(real_data / "series/fr-mortality.csv", key_columns=("Sex", "Age"))
    assert (len(pbs.series), pbs.total_rows, pbs.skipped) == (84, 17_016, {})
    assert (len(deaths.series), deaths.total_rows, deaths.skipped) == (202, 41_612, {})
