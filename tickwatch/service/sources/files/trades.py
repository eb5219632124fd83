"""Recognises a sheet of single trades, and builds one-minute candles from it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, MINUTE, blank_candles
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.candles import read_symbols, split_by_symbol
from tickwatch.service.sources.files.numbers import holds_numbers, parse_numbers, probe_numbers
from tickwatch.service.sources.files.options import TRADE_ROLES, ReadOptions
from tickwatch.service.sources.files.patterns import (
    are_ids,
    are_price_and_size,
    is_steady,
    typical_jump,
    typical_move,
)
from tickwatch.service.sources.files.sheet import Sheet, is_plain, simplify
from tickwatch.service.sources.files.spool import REPEATED
from tickwatch.service.sources.files.time_column import TimeColumn

Columns = dict[str, int]
Rows = NDArray[np.void]
Values = NDArray[np.float64]

_BUYS = ("buy", "b", "bid", "compra", "kauf", "achat", "alis", "al")
_SELLS = ("sell", "s", "ask", "venda", "venta", "verkauf", "vente", "satis", "sat")
_NAMED_SIDES = f"(?i)^({'|'.join(_BUYS + _SELLS)}|alış|satış)$"
_ENOUGH_ROWS = 10
_CHECKED_ROWS = 5000
_FEW_LOTS = 10
# Minutes without a trade are flat candles, as exchanges give them. A longer pause is a gap.
_LONGEST_FILL = DAY
_MOST_FILLED = 5_000_000


def find_trade_columns(sheet: Sheet, time: TimeColumn, options: ReadOptions) -> Columns:
    """The columns of `price`, `quantity` and more, if each row is a trade. Else empty.

    A price beside a quantity may as well be a table of sales or of daily figures. So it takes a
    side, a trade's id, or the timing of trades.
    """
    given = {role: name for role, name in options.columns.items() if role in TRADE_ROLES}
    found = _by_name(sheet, options) if sheet.has_header else _by_position(sheet, time, options)
    columns = {role: at for role, at in found.items() if role not in given}
    columns |= {role: sheet.require(name, "--column") for role, name in given.items() if name}
    if any(given.values()):
        if "price" not in columns:
            raise InputError(f"{sheet.label}: found no price; pass --column price=NAME")
        return columns
    if "bid" in columns:
        return columns
    if not {"price", "quantity"} <= columns.keys():
        return {}
    with np.errstate(all="ignore"):
        return columns if _behaves_as_trades(sheet, time, columns, options) else {}


def _by_name(sheet: Sheet, options: ReadOptions) -> Columns:
    if len(ticks := sheet.find(("bid", "last", "volume", "flags"))) == 4:  # MetaTrader
        bid, last, volume, _ = ticks
        traded = (probe_numbers(sheet, last, options.decimal_mark) > 0).any()
        return {"bid": bid} | ({"price": last, "quantity": volume} if traded else {})
    found = {
        "price": sheet.find(vocabulary.TRADE_PRICE),
        "quantity": sheet.find(vocabulary.QUANTITY + vocabulary.VOLUME),
        "side": [at for at in sheet.find(vocabulary.SIDE) if sheet.mostly(at, _NAMED_SIDES)]
        or [
            at
            for at in sheet.find(vocabulary.BUYER_IS_MAKER)
            if sheet.mostly(at, f"{vocabulary.SIDES}|^[01]$")
        ],
        "id": sheet.find(vocabulary.TRADE_ID),
        "first_id": sheet.find(("firsttradeid", "f")),
        "last_id": sheet.find(("lasttradeid", "l")),
    }
    return {role: columns[0] for role, columns in found.items() if columns}


def _by_position(sheet: Sheet, time: TimeColumn, options: ReadOptions) -> Columns:
    """Binance's `id, price, quantity, ..., time, maker` and Kraken's `time, price, quantity`."""
    mark = options.decimal_mark
    others = [at for at in range(min(len(sheet.columns), 10)) if at not in time.columns]
    sides = [at for at in others if sheet.mostly(at, vocabulary.SIDES)]
    numbers = [at for at in others if holds_numbers(sheet.columns[at].head(_ENOUGH_ROWS))]
    columns = {"side": sides[0]} if sides else {}
    if len(numbers) > 2 and are_ids(probe_numbers(sheet, numbers[0], mark)):
        columns["id"] = numbers.pop(0)
    if len(numbers) < 2 or (len(numbers) > 3 and not sides):
        return {}
    if "id" in columns and time.columns == [5] and len(numbers) >= 4:
        columns["first_id"], columns["last_id"] = numbers[2:4]
    price, quantity = numbers[:2]
    first, second = (probe_numbers(sheet, at, mark) for at in numbers[:2])
    one_lot = typical_jump(first) == 0 < typical_jump(second) < 0.01
    if len(sheet) >= _ENOUGH_ROWS and (one_lot or are_price_and_size(second, first)):
        price, quantity = quantity, price
    return columns | {"price": price, "quantity": quantity}


def _behaves_as_trades(
    sheet: Sheet, time: TimeColumn, columns: Columns, options: ReadOptions
) -> bool:
    rows = np.flatnonzero(time.readable)[:_CHECKED_ROWS]
    if not (time.times[rows] % DAY).any():
        return False
    if sheet.has_header:
        marked = "side" in columns or bool(sheet.find(vocabulary.TRADE_ID[:4]))
    else:
        marked = {"side", "id"} <= columns.keys()
        marked |= "side" in columns and sheet.mostly(columns["side"], _NAMED_SIDES)
    if marked:
        return True
    if symbols := sheet.find(vocabulary.SYMBOL):
        names = sheet.text(symbols[0]).gather(rows)
        rows = rows[(names == names.mode().sort()[0]).to_numpy()]
    rows = rows[time.times[rows].argsort(kind="stable")]
    if len(rows) < _ENOUGH_ROWS or not (time.times[rows] % MINUTE).any():
        return False
    price, quantity = (
        probe_numbers(sheet, columns[role], options.decimal_mark)[rows]
        for role in ("price", "quantity")
    )
    return _come_as_trades(
        time.times[rows], price, quantity, columns["quantity"] in sheet.find(vocabulary.QUANTITY)
    )


def _come_as_trades(times: NDArray[np.int64], price: Values, quantity: Values, named: bool) -> bool:
    """Whether rows in the order of time are trades. `named` is a quantity that is called one."""
    if not typical_move(price) < 0.01:
        return False
    steps = np.diff(times)
    brisk, moving = bool(np.median(steps) < MINUTE), len(np.unique(price)) > 1
    if named and brisk and moving:
        return True
    if is_steady(steps):
        return False
    if moving and typical_move(np.abs(quantity)) > 0.2:
        return True
    # A pegged price or round lots seldom change, so it is the timing that has to show trades.
    moments, counts = np.unique(times, return_counts=True)
    pegged = bool(np.nanmax(price) < 1.005 * np.nanmin(price))
    if not (brisk or pegged) or (is_steady(np.diff(moments)) and is_steady(counts)):
        return False
    jump = typical_jump(quantity)
    lots = len(np.unique(quantity)) <= _FEW_LOTS and (jump > 0.05 or (pegged and jump == 0))
    differ = (np.diff(price) != 0) | (np.diff(quantity) != 0)
    crowded = bool(((steps == 0) & differ).mean() > 0.01)
    return (jump > 0.2 and (moving or crowded)) or (lots and crowded)


class CandleBuilder:
    """Turns the sheets of trades of many files into candles.

    A file's first and last minute may go on in another file, so those come from `finish`.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._slices: defaultdict[str, list[pl.DataFrame]] = defaultdict(list)
        self._edges: defaultdict[str, list[pl.DataFrame]] = defaultdict(list)

    def add(self, sheet: Sheet, time: TimeColumn, columns: Columns, stem: str) -> None:
        """Take a sheet, or one slice of a large one."""
        trades = _read_trades(sheet, time, columns, self._options)
        usable = time.readable & trades["price"].is_not_null().to_numpy()
        symbols = read_symbols(sheet, time, self._options, may_repeat=True)
        for symbol, rows in split_by_symbol(sheet, symbols, usable, self._options, stem):
            own = _in_order(sheet, trades if rows is None else trades[rows])
            self._slices[symbol].append(_minutes(_as_bars(sheet, own)))

    def end_file(self, label: str) -> Iterator[tuple[str, Rows]]:
        """Each symbol's candles from the sheets added since the last call, less the two edges."""
        while self._slices:
            symbol, slices = self._slices.popitem()
            bars = _minutes(pl.concat(slices).sort("first", maintain_order=True))
            self._edges[symbol].append(bars[sorted({0, len(bars) - 1})])
            if len(rows := _filled(_as_candles(bars), label)[1:-1]):
                yield symbol, rows

    def finish(self) -> Iterator[tuple[str, Rows]]:
        """The candles at the files' edges. Of parts that overlap in time, the fullest counts."""
        for symbol, edges in self._edges.items():
            parts = pl.concat(edges).unique(maintain_order=True).sort("first", "last")
            overlap = (pl.col("first") < pl.col("last").shift()).any().over("time")
            fullest = (pl.col("trades").rank("ordinal", descending=True) == 1).over("time")
            yield symbol, _as_candles(_minutes(parts.filter(~overlap | fullest)))


def _read_trades(
    sheet: Sheet, time: TimeColumn, columns: Columns, options: ReadOptions
) -> pl.DataFrame:
    """A row for each of the sheet's. `price` is null where it is no trade."""

    def numbers(role: str) -> Values:
        if role not in columns:
            return np.full(len(sheet), np.nan)
        parse = parse_numbers if role in ("price", "quantity", "bid") else probe_numbers
        return parse(sheet, columns[role], options.decimal_mark)

    price, quantity = numbers("price" if "price" in columns else "bid"), np.abs(numbers("quantity"))
    quantity[quantity == np.inf] = np.nan
    if "bid" in columns and "price" not in columns:
        sheet.note("the volume counts the ticks")
        quantity = np.ones(len(sheet))
    usable = (price > 0) & (price < np.inf)
    if not (usable & time.readable).any():
        column = columns.get("price", columns.get("bid", 0))
        raise sheet.error(0, column, "is not a price above zero; --value reads the file as a table")
    if "bid" not in columns:  # MetaTrader leaves a price empty where only another one changed
        sheet.skip("no usable price", time.readable & ~usable)
    # One of Binance's aggregate trades stands for a range of single ones.
    count = numbers("last_id") - numbers("first_id") + 1
    trades = {
        "time": time.times,
        "id": numbers("id"),
        "price": np.where(usable, price, np.nan),
        "quantity": quantity,
        "count": np.where((count >= 1) & (count < 1e6), count, 1),
        "bought": _bought(sheet, columns.get("side")),
    }
    return pl.DataFrame(trades, nan_to_null=True)


def _bought(sheet: Sheet, column: int | None) -> Values:
    """1 where the taker bought, 0 where the taker sold, else NaN."""
    unknown = np.full(len(sheet), np.nan)
    if column is None or not is_plain(sheet.columns[column]):
        return unknown
    meanings = dict.fromkeys((*_BUYS, "false"), 1.0) | dict.fromkeys((*_SELLS, "true"), 0.0)
    if column in sheet.find(vocabulary.BUYER_IS_MAKER):
        meanings |= {"0": 1.0, "1": 0.0}
    words = sheet.columns[column].cast(pl.String)
    known = {
        word: meanings.get(simplify(word or "")) for word in words.unique(maintain_order=True)[:100]
    }
    bought = words.replace_strict(known, default=None, return_dtype=pl.Float64)
    # The sum over only some of the buys would look like a real amount.
    return bought.to_numpy() if 10 * bought.null_count() <= len(bought) else unknown


def _in_order(sheet: Sheet, trades: pl.DataFrame) -> pl.DataFrame:
    """One symbol's usable trades, oldest first, each once."""
    trades = trades.filter(pl.col("price").is_not_null())
    if trades["time"].diff().sign().sum() < 0:
        trades = trades.reverse()
    ids = trades["id"]
    if ids.has_nulls() or ids.n_unique() == 1:
        return trades.sort("time", maintain_order=True)
    if ids.n_unique() < len(ids):  # pages of an API overlap
        first = trades.select(pl.struct(pl.all()).is_first_distinct()).to_series()
        sheet.skip(REPEATED, ~first.to_numpy())
        trades = trades.filter(first)
    # Ids rank the trades of one millisecond, if they rise with time: row numbers may not.
    by_id = trades.sort("id", maintain_order=True)
    rising = by_id["time"].is_sorted()
    return by_id if rising else trades.sort("time", maintain_order=True)


def _as_bars(sheet: Sheet, trades: pl.DataFrame) -> pl.DataFrame:
    """Each trade as a bar of its own."""
    bought, price = pl.col("bought"), pl.col("price")
    # Takers buy on upticks. Coinbase's `side` is the maker's, and shows the opposite.
    votes = trades.select((2 * bought - 1) * price.diff().sign()).fill_null(0).to_numpy()
    if votes.sum() < -4 * np.sqrt(np.abs(votes).sum()):
        sheet.note("the side is the maker's")
        bought = 1 - bought
    return trades.select(
        time=pl.col("time") // MINUTE * MINUTE,
        first="time",
        last="time",
        **dict.fromkeys(("open", "high", "low", "close"), price),
        volume="quantity",
        trades="count",
        taker_buy_volume=bought * pl.col("quantity"),
    )


def _minutes(bars: pl.DataFrame) -> pl.DataFrame:
    """Join bars, which are in the order of time, into one for each minute."""
    amounts = pl.col("volume", "trades", "taker_buy_volume")
    return bars.group_by("time", maintain_order=True).agg(
        pl.col("first").min(),
        pl.col("last").max(),
        pl.col("open").first(),
        pl.col("high").max(),
        pl.col("low").min(),
        pl.col("close").get(pl.len() - 1 - pl.col("last").reverse().arg_max()),
        pl.when(amounts.count() > 0).then(amounts.sum()),
    )


def _as_candles(bars: pl.DataFrame) -> Rows:
    rows = blank_candles(len(bars))
    for name in rows.dtype.names or ():
        rows[name] = bars[name].to_numpy()
    return rows


def _filled(rows: Rows, label: str) -> Rows:
    """Candles with a flat one for each minute without a trade."""
    steps = np.diff(rows["time"], append=rows["time"][-1] + MINUTE)
    spans = np.where(steps <= _LONGEST_FILL, steps // MINUTE, 1)
    if spans.sum() - len(rows) > _MOST_FILLED:
        raise InputError(
            f"{label}: its trades leave more than {_MOST_FILLED:,} minutes empty; "
            "--value reads the file as a table"
        )
    filled = np.repeat(rows, spans)
    later = np.arange(len(filled)) - np.repeat(np.cumsum(spans) - spans, spans)
    filled["time"] += later * MINUTE
    empty = later > 0
    for name in ("open", "high", "low"):
        filled[name][empty] = filled["close"][empty]
    for name in ("volume", "trades", "taker_buy_volume"):
        filled[name][empty] *= 0  # NaN stays, where the file has no such amount
    return filled
