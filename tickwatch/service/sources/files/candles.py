"""A sheet with open, high, low and close, as each symbol's candles."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import blank_candles
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.numbers import blank_cells, parse_numbers
from tickwatch.service.sources.files.options import CANDLE_ROLES, ReadOptions
from tickwatch.service.sources.files.sheet import Sheet, id_part, simplify
from tickwatch.service.sources.files.time_column import TimeColumn
from tickwatch.service.sources.files.timestamps import is_calendar_number

# The orders of a file without a header: nearly everyone's, and Coinbase's.
_BARE_ORDERS = (("open", "high", "low", "close"), ("low", "high", "open", "close"))
_ACTIVITY = {"trades": vocabulary.TRADES, "taker_buy_volume": vocabulary.TAKER_BUY_VOLUME}


def find_candle_columns(sheet: Sheet, time: TimeColumn, options: ReadOptions) -> dict[str, int]:
    """The column of each price, and of the volume if there is one. Empty for any other table."""
    given = {role: name for role, name in options.columns.items() if role in CANDLE_ROLES}
    columns = _by_name(sheet) if sheet.has_header else _by_position(sheet, time, options)
    columns = {role: at for role, at in columns.items() if role not in given}
    columns |= {role: sheet.require(name, "--column") for role, name in given.items() if name}
    missing = [role for role in vocabulary.PRICES if role not in columns]
    if missing and given:
        raise InputError(f"{sheet.label}: found no {missing[0]}; pass --column {missing[0]}=NAME")
    return {} if missing else columns


def _by_name(sheet: Sheet) -> dict[str, int]:
    columns = {}
    for field, names in vocabulary.PRICES.items():
        if found := sheet.find(names) or _with_unit(sheet, field):
            columns[field] = found[0]
    if volumes := sheet.find(vocabulary.VOLUME) or _base_volume_first(sheet):
        columns["volume"] = volumes[0]
    for field, names in _ACTIVITY.items():
        if found := sheet.find(names):
            columns[field] = found[0]
    return columns


def read_candle_rows(
    sheet: Sheet, time: TimeColumn, columns: dict[str, int], options: ReadOptions, stem: str
) -> Iterator[tuple[str, NDArray[np.void]]]:
    """Each symbol with its candles, in the order of the file."""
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
    for field in _ACTIVITY.keys() & columns.keys():
        amounts = parse_numbers(sheet, columns[field], options.decimal_mark)
        rows[field] = np.where((amounts >= 0) & (amounts < np.inf), amounts, np.nan)

    symbols = None if options.symbol else _symbols(sheet, options)
    if symbols is None:
        symbol = options.symbol or stem.partition("-")[0] or stem
        yield id_part(symbol), rows if usable.all() else rows[usable]
        return
    named = (symbols != "").to_numpy()
    sheet.skip("no symbol", usable & ~named)
    places = pl.DataFrame({"symbol": symbols}).with_row_index().filter(usable & named)
    for symbol, at in places.group_by("symbol", maintain_order=True).agg("index").iter_rows():
        yield id_part(symbol), rows.take(at)


def _with_unit(sheet: Sheet, word: str) -> list[int]:
    """Columns such as `Close (USD)`, but not `close_time`."""
    heads = [simplify(name.replace("[", "(").partition("(")[0]) for name in sheet.names]
    return [at for at, head in enumerate(heads) if head == word]


def _base_volume_first(sheet: Sheet) -> list[int]:
    """Of `Volume BTC` and `Volume USDT`, the one in coins is the volume, wherever it stands."""
    names = [simplify(name) for name in sheet.names]
    found = [at for at, name in enumerate(names) if name.startswith("volume")]
    found = [at for at in found if names[at] not in ("volumema", "volumesma")]
    symbols = sheet.find(vocabulary.SYMBOL)
    if len(found) < 2 or not symbols:
        return found
    pair = simplify(sheet.text(symbols[0])[-1])
    return sorted(found, key=lambda at: not pair.startswith(names[at].removeprefix("volume")))


def _by_position(sheet: Sheet, time: TimeColumn, options: ReadOptions) -> dict[str, int]:
    after = range(max(time.columns) + 1, len(sheet.columns))
    if len(after) < 4:
        return {}
    values = [parse_numbers(sheet, at, options.decimal_mark) for at in after[:4]]
    complete = np.isfinite(values).all(axis=0).sum()
    for order in _BARE_ORDERS:
        price = dict(zip(order, values, strict=True))
        consistent = (price["high"] >= np.maximum(price["open"], price["close"])) & (
            price["low"] <= np.minimum(price["open"], price["close"])
        )
        if consistent.sum() > 0.9 * complete:
            columns = dict(zip([*order, "volume"], after, strict=False))
            if len(after) in (10, 11) and is_calendar_number(parse_numbers(sheet, after[5], None)):
                columns |= {"trades": after[7], "taker_buy_volume": after[8]}  # Binance's layout
            return columns
    return {}


def _volumes(sheet: Sheet, column: int, options: ReadOptions) -> NDArray[np.float64]:
    volumes = parse_numbers(sheet, column, options.decimal_mark)
    known = (volumes >= 0) & (volumes < np.inf)
    if known.all():
        return volumes
    garbled = ~known & ~blank_cells(sheet.columns[column])
    if garbled.sum() > known.sum():
        raise sheet.error(int(garbled.argmax()), column, "is not a volume")
    return np.where(known, volumes, np.nan)


def _symbols(sheet: Sheet, options: ReadOptions) -> pl.Series | None:
    if (name := options.columns.get("symbol")) is not None:
        return sheet.text(sheet.require(name, "--column")) if name else None
    for column in sheet.find([*map(simplify, options.key_columns), *vocabulary.SYMBOL]):
        if ((symbols := sheet.text(column)) != "").any():
            return symbols
    return None
