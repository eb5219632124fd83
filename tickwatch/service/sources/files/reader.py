"""Files joined by symbol and by series, whole or as windows of time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import CANDLE, POINT, CandleBatch, Candles, PointBatch
from tickwatch.service.sources.files.candles import find_candle_columns, read_candle_rows
from tickwatch.service.sources.files.formats import load_sheets
from tickwatch.service.sources.files.interval import IntervalFinder
from tickwatch.service.sources.files.options import DEFAULT_OPTIONS, ReadOptions
from tickwatch.service.sources.files.sheet import Sheet
from tickwatch.service.sources.files.sources import Source, find_sources
from tickwatch.service.sources.files.spool import Spool
from tickwatch.service.sources.files.tables import read_table_rows
from tickwatch.service.sources.files.time_column import read_time_column

_WINDOW_ROWS = 200_000
# Damage to a binary file can show as late as the first use of a column.
_DAMAGE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


class Files:
    """Files that have been read and checked, ready to be played in the order of time.

    `total_rows` counts candles and points, the repeated ones among them too. `skipped` counts what
    was left out, by reason, and is complete once `batches` is exhausted.
    """

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self._options = options
        self._candles = Spool(CANDLE, "close")
        self._points = Spool(POINT, "value")
        self._spellings: dict[str, str] = {}
        self._finders: dict[str, IntervalFinder] = {}
        self._unreadable: Counter[str] = Counter()
        self._tables: list[str] = []
        for source in find_sources(paths, options.max_unpacked_mb):
            try:
                self._read(source)
            except _DAMAGE as error:
                cause = str(error).partition("\n")[0]
                raise InputError(f"{source.label}: cannot be read: {cause}") from None

        self.symbols = self._candles.names
        self.series = self._points.names
        self.intervals = {name: self._finders[name].interval() for name in self.symbols}
        self.total_rows = self._candles.total_rows + self._points.total_rows
        self.skipped = self._unreadable.copy()
        if not self.total_rows:
            raise InputError(f"found no usable rows in {', '.join(map(str, paths)) or 'no files'}")

    def batches(self, max_rows: int = _WINDOW_ROWS) -> Iterator[CandleBatch | PointBatch]:
        """The candles of each interval in turn, the shortest first, and then the tables' points.

        Rows are ordered by time. A batch exceeds `max_rows` only to keep one time's rows together.
        """
        self.skipped.clear()
        self.skipped.update(self._unreadable)
        for interval in sorted(set(self.intervals.values())):
            symbols = [name for name in self.symbols if self.intervals[name] == interval]
            for owners, rows in self._candles.merged(symbols, max_rows, self.skipped):
                yield CandleBatch(symbols, owners, rows, interval, int(rows["time"][-1]))
        for owners, rows in self._points.merged(self.series, max_rows, self.skipped):
            yield PointBatch(self.series, owners, rows)

    def candles(self) -> list[Candles]:
        """Each symbol's candles at once. Refuses files that hold anything else."""
        if self._tables:
            raise InputError(
                f"{self._tables[0]}: it holds no candles, which need open, high, low and close"
            )
        return [
            Candles(symbol, self.intervals[symbol], _whole(self._candles, symbol))
            for symbol in self.symbols
        ]

    def tables(self) -> dict[str, NDArray[np.void]]:
        """Each table series' points at once. Refuses files that hold candles."""
        if self.symbols:
            raise InputError(f"the files hold candles of {self.symbols[0]}; --value picks a column")
        return {series: _whole(self._points, series) for series in self.series}

    def _read(self, source: Source) -> None:
        options = self._options
        sheets = load_sheets(source, options.encoding)
        for sheet in sheets:
            time = read_time_column(sheet, options)
            columns = {} if options.value_columns else find_candle_columns(sheet, time, options)
            if columns:
                for symbol, rows in read_candle_rows(sheet, time, columns, options, source.stem):
                    self._add_candles(symbol, _sorted(rows), sheet.label)
                self._unreadable += sheet.skipped
                continue
            # A table's keys and columns are judged on all of its rows.
            if rest := list(sheets):
                sheet = _stacked([sheet, *rest])
                time = read_time_column(sheet, options)
            self._tables.append(sheet.label)
            for series, points in read_table_rows(sheet, time, options, source.stem):
                if len(points):
                    self._points.add(series, _sorted(points), sheet.label)
            self._unreadable += sheet.skipped

    def _add_candles(self, symbol: str, rows: NDArray[np.void], label: str) -> None:
        symbol = self._spellings.setdefault(symbol.casefold(), symbol)
        self._finders.setdefault(symbol, IntervalFinder(symbol)).see(rows["time"], label)
        self._candles.add(symbol, rows, label)


def open_files(paths: Sequence[Path], options: ReadOptions = DEFAULT_OPTIONS) -> Files:
    """Read candles and tables. Any `InputError` comes now, before the first batch."""
    return Files(paths, options)


def read_candles(
    paths: Sequence[Path], options: ReadOptions = DEFAULT_OPTIONS, *, symbol: str | None = None
) -> list[Candles]:
    """Each symbol's candles, by name. `symbol` names them all, as `options.symbol` does."""
    return Files(paths, replace(options, symbol=symbol or options.symbol)).candles()


def read_tables(
    paths: Sequence[Path], options: ReadOptions = DEFAULT_OPTIONS
) -> dict[str, NDArray[np.void]]:
    """Each series' `POINT` rows, by id."""
    return Files(paths, options).tables()


def _sorted(rows: NDArray[np.void]) -> NDArray[np.void]:
    times = rows["time"]
    return rows if (times[1:] >= times[:-1]).all() else rows.take(times.argsort(kind="stable"))


def _stacked(parts: Sequence[Sheet]) -> Sheet:
    columns = [pl.concat(cells) for cells in zip(*(part.columns for part in parts), strict=True)]
    return Sheet(parts[0].label, parts[0].names, columns, np.concatenate([p.lines for p in parts]))


def _whole(spool: Spool, name: str) -> NDArray[np.void]:
    return np.concatenate([rows for _, rows in spool.merged([name], _WINDOW_ROWS, Counter())])
