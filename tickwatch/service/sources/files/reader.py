"""Files joined by symbol and by series, whole or as windows of time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import CANDLE, MINUTE, POINT, CandleBatch, Candles, PointBatch
from tickwatch.service.schema.times import iso
from tickwatch.service.sources.files.archives import find_sources
from tickwatch.service.sources.files.candle_columns import find_candle_columns
from tickwatch.service.sources.files.candles import IntervalFinder, read_candle_rows
from tickwatch.service.sources.files.formats import load_sheets
from tickwatch.service.sources.files.options import DEFAULT_OPTIONS, ROLES, ReadOptions
from tickwatch.service.sources.files.sheet import Sheet
from tickwatch.service.sources.files.spool import Spool
from tickwatch.service.sources.files.tables import read_table_rows
from tickwatch.service.sources.files.time_column import TimeColumn, read_time_column
from tickwatch.service.sources.files.trades import CandleBuilder, find_trade_columns

_WINDOW_ROWS = 200_000
_SHOWN_NOTES = 6
# Damage to a binary file can show as late as the first use of a column.
_DAMAGE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


class Files:
    """Files that have been read and checked, ready to be played in the order of time.

    `total_rows` counts candles and points, the repeated ones among them too. `skipped` counts what
    was left out, by reason, and is complete once `batches` is exhausted. `descriptions` says
    how the files were read, in one line for all that were read alike.
    """

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self._options = options
        self._candles = Spool(CANDLE, "close")
        self._points = Spool(POINT, "value")
        self._spellings: dict[str, str] = {}
        self._finders: dict[str, IntervalFinder] = {}
        self._unreadable: Counter[str] = Counter()
        self._tables: list[str] = []
        self._builder = CandleBuilder(options)
        self._readings: dict[tuple[str, ...], _Reading] = {}
        for source in find_sources(paths, options.max_unpacked_mb):
            try:
                for _, slices in groupby(load_sheets(source, options), lambda sheet: sheet.label):
                    self._read(slices, source.stem)
            except _DAMAGE as error:
                cause = str(error).partition("\n")[0]
                raise InputError(f"{source.label}: cannot be read: {cause}") from None
        for symbol, rows in self._builder.finish():
            self._add_candles(symbol, rows, "the trades", MINUTE)

        self.symbols = self._candles.names
        self.series = self._points.names
        self.intervals = {name: self._finders[name].interval() for name in self.symbols}
        self.total_rows = self._candles.total_rows + self._points.total_rows
        self.skipped = self._unreadable.copy()
        if not self.total_rows:
            raise InputError(f"found no usable rows in {', '.join(map(str, paths)) or 'no files'}")
        self.descriptions = [str(reading) for reading in self._readings.values()]
        if options.announce:
            for line in self.descriptions:
                options.announce(line)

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

    def _read(self, slices: Iterator[Sheet], stem: str) -> None:
        """Take one table, as candles, trades or points. Its first slice decides which."""
        options, sheet = self._options, next(slices)
        time = read_time_column(sheet, options)
        candles: dict[str, int] = {}
        trades: dict[str, int] = {}
        if not options.value_columns:
            if not options.columns.get("price"):
                candles = find_candle_columns(sheet, time, options)
            trades = {} if candles else find_trade_columns(sheet, time, options)
        if not candles and not trades:
            self._read_points(sheet, time, list(slices), stem)
            return
        kind = "candles" if candles else "trades, built into one-minute candles"
        rest = ((part, read_time_column(part, options)) for part in slices)
        for part, times in chain([(sheet, time)], rest):
            if candles:
                for symbol, rows in read_candle_rows(part, times, candles, options, stem):
                    self._add_candles(symbol, _sorted(rows), part.label)
            else:
                self._builder.add(part, times, trades, stem)
            self._record(part, times, kind, candles or trades)
        for symbol, rows in self._builder.end_file(sheet.label):
            self._add_candles(symbol, rows, sheet.label, MINUTE)

    def _read_points(self, sheet: Sheet, time: TimeColumn, rest: list[Sheet], stem: str) -> None:
        if rest:  # a table's keys and columns are judged on all of its rows
            sheet = _stacked([sheet, *rest])
            time = read_time_column(sheet, self._options)
        self._tables.append(sheet.label)
        for series, points in read_table_rows(sheet, time, self._options, stem):
            if len(points):
                self._points.add(series, _sorted(points), sheet.label)
        self._record(sheet, time, "a table", {})

    def _add_candles(
        self, symbol: str, rows: NDArray[np.void], label: str, interval: int | None = None
    ) -> None:
        symbol = self._spellings.setdefault(symbol.casefold(), symbol)
        finder = self._finders.setdefault(symbol, IntervalFinder(symbol))
        if interval:
            finder.know(interval, label)
        else:
            finder.see(rows["time"], label)
        self._candles.add(symbol, rows, label)

    def _record(self, sheet: Sheet, time: TimeColumn, kind: str, columns: dict[str, int]) -> None:
        self._unreadable += sheet.skipped
        roles = [f"time {' + '.join(repr(sheet.title(at)) for at in time.columns)}"]
        roles += [
            role if sheet.title(at).lower() == role else f"{role} {sheet.title(at)!r}"
            for role, at in columns.items()
            if role in ROLES or (role == "bid" and "price" not in columns)
        ]
        reading = self._readings.setdefault((kind, *roles), _Reading(kind, roles))
        reading.add(sheet, time.times[time.readable])


@dataclass(slots=True)
class _Reading:
    """The tables that were read alike, for the line that tells the user how."""

    kind: str
    roles: list[str]
    labels: dict[str, None] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    ends: list[int] = field(default_factory=list)
    rows: int = 0

    def add(self, sheet: Sheet, times: NDArray[np.int64]) -> None:
        self.labels[sheet.label] = None
        self.notes |= dict.fromkeys(sheet.notes)
        self.ends += [int(times.min()), int(times.max())]
        self.rows += len(times)

    def __str__(self) -> str:
        first, *others = self.labels
        notes = list(self.notes)
        notes[_SHOWN_NOTES:] = ["..."] if notes[_SHOWN_NOTES:] else []
        span = f"{iso(min(self.ends))} to {iso(max(self.ends))}"
        size = f"{self.rows:,} {'row' if self.rows == 1 else 'rows'}, {span}"
        line = (
            f"Read {first}{f' and {len(others):,} more' if others else ''} as {self.kind}: "
            f"{'; '.join([size, ', '.join(self.roles), *notes])}."
        )
        return "".join(letter if letter.isprintable() else " " for letter in line)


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
