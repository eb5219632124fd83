"""A sheet's rows as each symbol's candles, and the candles' interval."""

import unicodedata
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, MINUTE, blank_candles
from tickwatch.service.schema.times import duration
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.numbers import blank_cells, parse_numbers, probe_numbers
from tickwatch.service.sources.files.options import ReadOptions
from tickwatch.service.sources.files.sheet import Sheet, id_part, simplify
from tickwatch.service.sources.files.tables import find_name_columns
from tickwatch.service.sources.files.time_column import TimeColumn

# With fewer rows than this, a file's steps may all be gaps.
_ENOUGH_ROWS = 10
# A step that is rarer than this is a glitch, such as a candle that opened off the minute.
_COMMON_SHARE = 0.05


def read_candle_rows(
    sheet: Sheet, time: TimeColumn, columns: dict[str, int], options: ReadOptions, stem: str
) -> Iterator[tuple[str, NDArray[np.void]]]:
    """Each symbol with its candles. Of two for one time, the one to keep comes first."""
    rows = blank_candles(len(sheet))
    rows["time"] = time.times
    usable = time.readable.copy()
    for field in vocabulary.PRICES:
        rows[field] = prices = parse_numbers(sheet, columns[field], options.decimal_mark)
        usable &= (prices > 0) & (prices < np.inf)
        if not usable.any():
            raise sheet.error(
                int(time.readable.argmax()),
                columns[field],
                "is not a price above zero, and no row has all four prices; "
                "--value reads the file as a table",
            )
    sheet.skip("no usable price", time.readable & ~usable)
    rows["volume"] = _volumes(sheet, columns["volume"], options) if "volume" in columns else np.nan
    for field in {"trades", "taker_buy_volume"} & columns.keys():
        amounts = probe_numbers(sheet, columns[field], options.decimal_mark)
        rows[field] = np.where((amounts >= 0) & (amounts < np.inf), amounts, np.nan)

    symbols = read_symbols(sheet, time, options, may_repeat=sheet.latest_wins)
    for symbol, places in split_by_symbol(sheet, symbols, usable, options, stem):
        own = rows if places is None else rows.take(places)
        yield symbol, own[::-1].copy() if sheet.latest_wins else own


def read_symbols(
    sheet: Sheet, time: TimeColumn, options: ReadOptions, *, may_repeat: bool
) -> pl.Series | None:
    """Each row's symbol, or `None` where the sheet is of one symbol that no column names.

    Unless one symbol's times `may_repeat`, any column that tells their rows apart is part of it.
    """
    name = options.columns.get("symbol")
    if options.symbol or name == "":
        return None
    if name:
        columns = [sheet.require(name, "--column")]
    else:
        named = sheet.find([*map(simplify, options.key_columns), *vocabulary.SYMBOL])
        columns = [at for at in named if (sheet.text(at) != "").any()][:1]
        if not columns and may_repeat:
            named = sheet.find(["s", *vocabulary.KEY])
            columns = [at for at in named if _holds_symbols(sheet, at)][:1]
        if not may_repeat:
            columns += find_name_columns(sheet, time, columns)
    if not columns:
        return None
    sheet.note(f"symbols from {' and '.join(repr(sheet.title(at)) for at in columns)}")
    symbols = sheet.text(columns[0])
    for at in columns[1:]:
        symbols += "_" + sheet.text(at)
    return symbols


def _holds_symbols(sheet: Sheet, column: int) -> bool:
    """Whether a column such as `market` holds several symbols."""
    worded = sheet.mostly(column, r"\p{L}") and not sheet.mostly(column, vocabulary.SIDES)
    return worded and sheet.text(column).n_unique() > 1


def split_by_symbol(
    sheet: Sheet,
    symbols: pl.Series | None,
    usable: NDArray[np.bool_],
    options: ReadOptions,
    stem: str,
) -> Iterator[tuple[str, NDArray[np.intp] | None]]:
    """Each symbol with the places of its usable rows, or with `None` for all of the sheet's."""
    if symbols is None:
        symbol = options.symbol or sheet.name or sheet.symbol or stem.partition("-")[0] or stem
        yield id_part(symbol), None if usable.all() else np.flatnonzero(usable)
        return
    named = (symbols != "").to_numpy()
    sheet.skip("no symbol", usable & ~named)
    # BTCUSDT and btcusdt are one symbol, under the spelling that comes first.
    first: dict[str, str] = {}
    spellings = {
        name: first.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)
        for name in symbols.unique(maintain_order=True)
    }
    if len(first) < len(spellings):
        symbols = symbols.replace_strict(spellings)
    places = pl.DataFrame({"symbol": symbols}).with_row_index().filter(usable & named)
    groups = places.group_by("symbol", maintain_order=True).agg("index")
    for symbol, at in zip(groups["symbol"], groups["index"], strict=True):
        yield id_part(symbol), at.to_numpy().astype(np.intp)


def _volumes(sheet: Sheet, column: int, options: ReadOptions) -> NDArray[np.float64]:
    volumes = parse_numbers(sheet, column, options.decimal_mark)
    known = (volumes >= 0) & (volumes < np.inf)
    if known.all():
        return volumes
    garbled = ~known & ~blank_cells(sheet.columns[column])
    if garbled.sum() > known.sum():
        raise sheet.error(int(garbled.argmax()), column, "is not a volume")
    return np.where(known, volumes, np.nan)


class IntervalFinder:
    """Works out the length of one symbol's candles from their times, over all of its files."""

    def __init__(self, symbol: str) -> None:
        self._symbol = symbol
        self._usual: dict[str, int] = {}
        self._shortest: dict[str, int] = {}
        self._few_times = [np.empty(0, np.int64)]

    def see(self, times: NDArray[np.int64], label: str) -> None:
        """Take sorted times from the file called `label`."""
        steps = _steps(times)
        if len(steps) < _ENOUGH_ROWS:
            self._few_times.append(np.unique(times))
            return
        usual, shortest = _usual_step(steps), int(steps.min())
        self._usual[label] = min(usual, self._usual.get(label, usual))
        self._shortest[label] = min(shortest, self._shortest.get(label, shortest))

    def know(self, interval: int, label: str) -> None:
        """Take the interval of a file whose candles were built here."""
        self._usual[label] = self._shortest[label] = interval

    def interval(self) -> int:
        if not self._usual:
            steps = _steps(np.sort(np.concatenate(self._few_times)))
            return _usual_step(steps) if len(steps) else MINUTE
        finest, interval = min(self._usual.items(), key=lambda item: item[1])
        for label, shortest in self._shortest.items():
            if shortest > 1.5 * interval:
                raise InputError(
                    f"{self._symbol} has candles of {duration(interval)} in {finest} and of "
                    f"{duration(self._usual[label])} in {label}; read them separately"
                )
        return interval


def _steps(times: NDArray[np.int64]) -> NDArray[np.int64]:
    steps = np.diff(times)
    return steps[steps > 0]


def _usual_step(steps: NDArray[np.int64]) -> int:
    """The shortest step that is common. A month is 31 days, so that none looks like a gap."""
    lengths, counts = np.unique(steps, return_counts=True)
    common = lengths[counts >= _COMMON_SHARE * len(steps)]
    step = int(common[0] if len(common) else np.median(steps))
    return 31 * DAY if 28 * DAY <= step <= 31 * DAY else step
