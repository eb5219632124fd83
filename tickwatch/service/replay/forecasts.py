"""The forecasts file: what the service would have forecast, every so many bars."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from tickwatch.detectors._kernel import Floats, Ints
from tickwatch.detectors.forecast import LEVELS
from tickwatch.detectors.horizon import MAX_HORIZON
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.models import Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.prediction import longest_horizon, predict
from tickwatch.service.engine.stage import Setup
from tickwatch.service.replay.outputs import ISO, QUANTILES, staged
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.series import series_id
from tickwatch.service.schema.ticks import Batch, CandleBatch, in_use

_LOW, _HIGH = (0.01, 0.05), (0.95, 0.99)
_NUMBERS = [*QUANTILES, "low_q01", "low_q05", "high_q95", "high_q99"]
_SCHEMA = pl.Schema(
    {
        "as_of": pl.Datetime("ms", "UTC"),
        "series": pl.String(),
        "horizon": pl.Int64(),
        **dict.fromkeys(_NUMBERS, pl.Float64()),
    }
)


class Forecasts:
    """Forecasts each series at `horizons`, after every `every`th bar, in the span of the replay.

    Candles count from midnight UTC, so 60 minutes means as each hour ends. Points count from their
    series' first. Batches must be cut at each such bar, so the forecasting stages run in an engine
    of their own, as they do in the API, and the replay's keeps its large batches.
    """

    def __init__(
        self,
        options: EngineOptions,
        models: Models,
        horizons: Sequence[int],
        every: int,
        span: tuple[int | None, int | None] = (None, None),
    ) -> None:
        self._options, self._models, self._every = options, models, every
        self._horizons, (self._start, self._end) = np.unique(horizons), span
        self._engines: dict[int | None, Engine] = {}
        self._points_seen: dict[str, int] = {}

    def of(self, batch: Batch) -> pl.DataFrame:
        """Learn from the next batch. Gives a row for each series, horizon and bar that is due."""
        if self._end is not None:
            batch = batch.where(batch.rows["time"] < self._end)
        engine = self._engine(batch.interval if isinstance(batch, CandleBatch) else None)
        numbers = self._numbers(batch)
        rounds, is_due = numbers // self._every, numbers % self._every == self._every - 1
        if self._start is not None:
            is_due &= batch.rows["time"] >= self._start
        # A round ends with a bar that is due. Rounds without one join the next.
        rounds = np.searchsorted(np.unique(rounds[is_due]), rounds)
        order, owners = np.argsort(rounds, kind="stable"), batch.owner_ids
        rows: list[tuple[object, ...]] = []
        for at in np.split(order, np.flatnonzero(np.diff(rounds[order])) + 1) if len(order) else ():
            engine.process(_part(batch, at), emit=False)
            for number in np.unique(batch.owners[at[is_due[at]]]).tolist():
                rows += self._rows(engine, owners[number])
        return pl.DataFrame(rows, _SCHEMA, orient="row").fill_nan(None)

    def _engine(self, interval: int | None) -> Engine:
        if interval not in self._engines:
            if self._horizons[-1] > longest_horizon(interval):
                raise InputError(
                    f"--horizons: this input is forecast up to {longest_horizon(interval)} steps "
                    f"ahead, not {self._horizons[-1]}; only one-minute candles go further"
                )
            setup = Setup(self._options, self._models, interval)
            self._engines[interval] = Engine(setup, wanted=lambda stage: stage.serves_forecasts)
        return self._engines[interval]

    def _numbers(self, batch: Batch) -> Ints:
        """Each row's number among the bars since 1970, or among its series' points."""
        if isinstance(batch, CandleBatch):
            return np.asarray(batch.rows["time"] // batch.interval)
        seen = np.array([self._points_seen.get(owner, 0) for owner in batch.owner_ids], np.int64)
        counts = np.bincount(batch.owners, minlength=len(seen))
        self._points_seen.update(zip(batch.owner_ids, (seen + counts).tolist(), strict=True))
        ranks = np.argsort(np.argsort(batch.owners, kind="stable"))
        return np.asarray(ranks + (seen + counts - counts.cumsum())[batch.owners])

    def _rows(self, engine: Engine, owner: str) -> Iterator[tuple[object, ...]]:
        clock = engine.summaries([owner])["clock"][0]
        for metric in engine.setup.metrics if clock["progress"] >= 1 else ():
            try:
                made = predict(engine, owner, metric, self._horizons)
            except ValueError:  # Such as a volume that has always been missing.
                continue
            extremes: list[Floats] = [np.full((len(self._horizons), 4), np.nan)]
            if made.fan:
                extremes = [made.fan.lowest(_LOW), made.fan.highest(_HIGH)]
            table = np.hstack([made.forecast.quantiles(LEVELS), *extremes]).tolist()
            for horizon, numbers in zip(self._horizons.tolist(), table, strict=True):
                yield int(clock["last_time"]), series_id(owner, metric), horizon, *numbers


def parse_horizons(text: str) -> list[int]:
    try:
        horizons = [int(part) for part in text.split(",")]
    except ValueError:
        horizons = [0]
    if not all(1 <= horizon <= MAX_HORIZON for horizon in horizons):
        raise InputError(f"--horizons: give steps from 1 to {MAX_HORIZON}, such as 60,240,1440")
    return horizons


@contextmanager
def forecasts_file(
    path: Path, forecasts: Forecasts, batches: Iterable[Batch]
) -> Iterator[Iterator[Batch]]:
    """Gives the same batches, and writes their forecasts once they have all been taken."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--forecasts must name a .csv or a .parquet file, not {path.name}")
    with staged(path) as scratch, TemporaryDirectory() as folder:
        parts: list[Path] = []

        def passing() -> Iterator[Batch]:
            for batch in batches:
                parts.append(Path(folder, f"{len(parts)}.arrow"))
                forecasts.of(batch).write_ipc(parts[-1])
                yield batch

        yield passing()
        frames = pl.scan_ipc(parts, glob=False) if parts else _SCHEMA.to_frame().lazy()
        if path.suffix.lower() == ".csv":
            frames.sink_csv(scratch, datetime_format=ISO)
        else:
            frames.sink_parquet(scratch)


def _part(batch: Batch, at: Ints) -> Batch:
    rows = batch.rows.take(at)
    if isinstance(batch, CandleBatch):
        symbols, owners = in_use(batch.symbols, batch.owners[at])
        # No stage here scores whole bars, so none need wait for the others.
        watermark = int(rows["time"].max())
        return replace(batch, symbols=symbols, owners=owners, rows=rows, watermark=watermark)
    series, owners = in_use(batch.series, batch.owners[at])
    return replace(batch, series=series, owners=owners, rows=rows)
