"""The scores and alerts files. Each appears whole when the replay ends, or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import msgspec
import numpy as np
import polars as pl

from tickwatch.detectors.forecast import LEVELS
from tickwatch.service.engine.engine import Outcome
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.stages import detectors
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.events import Alert
from tickwatch.service.schema.series import series_id
from tickwatch.service.sources.files.spreadsheet import as_text

QUANTILES = [f"q{round(100 * level):02}" for level in LEVELS]
# The released columns keep their places, and a later detector's follows them.
_RELEASED = ["pit", "p_lookout", "p_scusum", "p_afca", "afca_fit", "score"]
_JUDGEMENTS = list(dict.fromkeys([*_RELEASED, *(f"p_{name}" for name in detectors())]))
_SCHEMA = pl.Schema(
    {
        "time": pl.Datetime("ms", "UTC"),
        "series": pl.String(),
        **{name: pl.Float64() for name in ("value", *QUANTILES, *_JUDGEMENTS)},
    }
)
ISO = "%Y-%m-%dT%H:%M:%S%.fZ"


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` if all goes well."""
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not path.is_file():  # Such as /dev/stdout.
            yield path
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=target.parent, prefix=".tickwatch-") as folder:
            yield Path(folder, target.name)
            Path(folder, target.name).replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {os.strerror(error.errno or 0)}") from None


class EventLines:
    """Alerts, one JSON object a line."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def observe(self, outcome: Outcome) -> None:
        alerts = [event for event in outcome.events if isinstance(event, Alert)]
        self._file.write(msgspec.json.Encoder().encode_lines(alerts))


class CsvScores:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        _SCHEMA.to_frame().write_csv(file)

    def observe(self, outcome: Outcome) -> None:
        frame = _frame(outcome.scores)
        if risky := {s: as_text(s) for s in frame["series"].unique() if as_text(s) != s}:
            frame = frame.with_columns(pl.col("series").replace(risky))
        frame.write_csv(self._file, include_header=False, datetime_format=ISO)


class ParquetScores:
    """Parquet cannot be appended to, so batches wait in a folder until `finish` joins them."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self._path, self._scratch = path, scratch
        self._parts: list[Path] = []

    def observe(self, outcome: Outcome) -> None:
        self._parts.append(self._scratch / f"{len(self._parts)}.arrow")
        _frame(outcome.scores).write_ipc(self._parts[-1])

    def finish(self) -> None:
        frames = pl.scan_ipc(self._parts, glob=False) if self._parts else _SCHEMA.to_frame().lazy()
        frames.sink_parquet(self._path, compression="lz4")


@contextmanager
def scores_file(path: Path) -> Iterator[CsvScores | ParquetScores]:
    kind = path.suffix.lower()
    if kind not in (".csv", ".parquet"):
        raise InputError(f"--scores must name a .csv or a .parquet file, not {path.name}")
    with staged(path) as scratch:
        if kind == ".csv":
            with scratch.open("wb") as file:
                yield CsvScores(file)
        else:
            with TemporaryDirectory(dir=scratch.parent) as folder:
                scores = ParquetScores(scratch, Path(folder))
                yield scores
                scores.finish()


@contextmanager
def alerts_file(path: Path) -> Iterator[EventLines]:
    with staged(path) as scratch, scratch.open("wb") as file:
        yield EventLines(file)


def _frame(scores: Scores) -> pl.DataFrame:
    """One row per observation, a tick's metrics together."""
    metrics, parts = list(scores.readings), scores.readings.values()
    names = pl.Series([series_id(o, m) for o in scores.owners for m in metrics], dtype=pl.String)
    numbers = (scores.index[:, None] * len(metrics) + np.arange(len(metrics))).ravel()
    absent = np.full(len(scores), np.nan)
    interleaved = (
        [part["value"] for part in parts],
        *([part["quantiles"][:, k] for part in parts] for k in range(len(LEVELS))),
        *([part.get(name, absent) for part in parts] for name in _JUDGEMENTS),
    )
    columns = [
        pl.Series(np.repeat(scores.ticks["time"], len(metrics))).cast(_SCHEMA["time"]),
        names.gather(numbers),
        *(pl.Series(np.stack(each, axis=1).ravel(), nan_to_null=True) for each in interleaved),
    ]
    return pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True))).drop_nulls("value")
