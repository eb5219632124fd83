"""Candle files joined by symbol, whole or as windows of time."""

import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.errors import InputError
from tickwatch.service.feeds.files.options import DEFAULT_OPTIONS, ReadOptions
from tickwatch.service.ticks import CANDLE, MINUTE, CandleBatch, Candles


def _load(path: Path) -> NDArray[np.void]:
    try:
        if path.suffix == ".parquet":
            frame = pl.read_parquet(path)
        else:
            if path.suffix == ".zip":
                with zipfile.ZipFile(path) as archive:
                    data = archive.read(archive.namelist()[0])
            else:
                data = path.read_bytes()
            frame = pl.read_csv(data, has_header=not data[:1].isdigit())
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path}: {error}") from None
    rows = np.empty(len(frame), CANDLE)
    for name, column in zip(CANDLE.names or (), frame, strict=False):
        rows[name] = column.to_numpy()
    rows["time"][rows["time"] > 10**14] //= 1000
    return rows


class Files:
    def __init__(self, candles: list[Candles]) -> None:
        self._candles = candles
        self.symbols = [part.symbol for part in candles]
        self.series: list[str] = []
        self.total_rows = sum(len(part.rows) for part in candles)
        self.skipped: Counter[str] = Counter()

    def batches(self, max_rows: int = 200_000) -> Iterator[CandleBatch]:
        for interval in sorted({part.interval for part in self._candles}):
            group = [part for part in self._candles if part.interval == interval]
            times = np.unique(np.concatenate([part.rows["time"] for part in group]))
            step = max(1, max_rows // len(group))
            for first in range(0, len(times), step):
                start, last = times[first], int(times[first : first + step][-1])
                parts = []
                for part in group:
                    low, high = np.searchsorted(part.rows["time"], [start, last + 1])
                    parts.append(Candles(part.symbol, interval, part.rows[low:high]))
                yield CandleBatch.of(parts, complete_through=last)


def open_candles(paths: Sequence[Path], options: ReadOptions = DEFAULT_OPTIONS) -> Files:
    return Files(read_candles(paths, options))


def read_candles(
    paths: Sequence[Path], options: ReadOptions = DEFAULT_OPTIONS, *, symbol: str | None = None
) -> list[Candles]:
    parts = defaultdict(list)
    for path in paths:
        for file in sorted(path.iterdir()) if path.is_dir() else [path]:
            parts[symbol or options.symbol or file.stem.split("-")[0]].append(_load(file))
    candles = []
    for name, pieces in sorted(parts.items()):
        rows = np.concatenate(pieces)
        times, first = np.unique(rows["time"], return_index=True)
        interval = int(np.diff(times).min()) if len(times) > 1 else MINUTE
        candles.append(Candles(name, interval, rows[first]))
    return candles


open_files = open_candles
