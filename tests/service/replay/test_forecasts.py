import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from tests.detectors.horizon.markets import START, walk
from tickwatch.service.cli import app
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.models import Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.prediction import predict
from tickwatch.service.engine.stage import Setup
from tickwatch.service.replay.forecasts import Forecasts
from tickwatch.service.schema.ticks import HOUR, MINUTE, POINT, CandleBatch, Candles, PointBatch
from tickwatch.service.schema.times import iso

CANDLES = walk(1500)


def replay(tmp_path, candles, *words):
    file = tmp_path / "XUSDT.parquet"
    pl.DataFrame({name: candles[name] for name in candles.dtype.names}).write_parquet(file)
    return CliRunner().invoke(
        app, ["replay", *map(str, (file, "--forecaster", "baseline", *words))]
    )


@pytest.mark.parametrize("name", ["out.parquet", "out.csv"])
def test_the_file_holds_what_the_service_would_have_said(tmp_path, name):
    span = ["--from", iso(START + 20 * HOUR), "--to", iso(START + 23 * HOUR)]
    done = replay(tmp_path, CANDLES, "--forecasts", tmp_path / name, "--horizons", "1440,5", *span)
    assert done.exit_code == 0, done.exception
    rows = (pl.read_csv if name.endswith("csv") else pl.read_parquet)(tmp_path / name)
    assert rows["horizon"].to_list() == [5, 1440] * 6
    assert rows["low_q01"].is_null().to_list() == [False, False, True, True] * 3
    engine = Engine(Setup(EngineOptions(), Models(), MINUTE))
    engine.process(CandleBatch.of([Candles("X", MINUTE, CANDLES[: 21 * 60])]))
    fan, row = predict(engine, "binance:X", "price", np.array([1440])).fan, rows.row(1, named=True)
    assert "20:59:00" in str(row["as_of"])
    assert row["q05"] == pytest.approx(fan.quantiles(0.05).item(), rel=1e-12)
    assert row["high_q99"] == pytest.approx(fan.highest(0.99).item(), rel=1e-12)


def candle_batch():
    gappy = np.delete(walk(1500, seed=1), np.s_[1000:1100])
    return CandleBatch.of([Candles("A", MINUTE, CANDLES), Candles("B", MINUTE, gappy)])


def point_batch():
    values = np.random.default_rng(0).normal(50, 1, 900)
    rows = np.array([(k * HOUR, k * HOUR, v, np.nan) for k, v in enumerate(values)], POINT)
    return PointBatch(["custom:a:x", "custom:b:x"], (np.arange(900) % 3 == 0).astype(int), rows)


@pytest.mark.parametrize("make", [candle_batch, point_batch])
def test_batching_changes_nothing(make):
    batch, results = make(), []
    times = batch.rows["time"]
    for pieces in (1, 7):
        forecasts = Forecasts(EngineOptions(), Models(), [3, 24], 50)
        parts = (np.isin(times, some) for some in np.array_split(np.unique(times), pieces))
        rows = pl.concat(forecasts.of(batch.where(part)) for part in parts)
        results.append(rows.sort("as_of", "series", "horizon"))
    assert results[0]["series"].n_unique() >= 2
    assert results[0].equals(results[1])


@pytest.mark.parametrize(
    ("stride", "name", "horizons", "cause"),
    [
        (1, "out.csv", "0", "from 1 to 1440"),
        (1, "out.csv", "a day", "from 1 to 1440"),
        (1, "out.txt", "60", ".csv or a .parquet"),
        (5, "out.csv", "240", "only one-minute candles"),
    ],
)
def test_bad_options_name_their_cause_and_leave_no_file(tmp_path, stride, name, horizons, cause):
    words = "--forecasts", tmp_path / name, "--horizons", horizons
    assert cause in str(replay(tmp_path, CANDLES[::stride], *words).exception)
    assert not (tmp_path / name).exists()
