"""Finds which column of a sheet is which part of a candle, and checks that against the numbers."""

import re
from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.numbers import parse_numbers, probe_numbers
from tickwatch.service.sources.files.options import CANDLE_ROLES, ReadOptions
from tickwatch.service.sources.files.sheet import Sheet, is_plain, simplify
from tickwatch.service.sources.files.time_column import TimeColumn
from tickwatch.service.sources.files.timestamps import from_unix, is_calendar_number

Columns = dict[str, int]
Values = NDArray[np.float64]
Prices = Mapping[str, Values]

_PRICES = ("open", "high", "low", "close")
# Orders without a header: nearly everyone's, Coinbase's, KuCoin's and Bitfinex's, and two rare.
_USUAL_ORDERS = (_PRICES, ("low", "high", "open", "close"))
_OTHER_ORDERS = (
    ("open", "close", "high", "low"),
    ("high", "low", "open", "close"),
    ("open", "low", "high", "close"),
)
_GATE_ORDER = ("close", "high", "low", "open")
_ENOUGH_ROWS = 10
_CHECKED_ROWS = 5000


def find_candle_columns(sheet: Sheet, time: TimeColumn, options: ReadOptions) -> Columns:
    """The column of each of `CANDLE_ROLES` that a sheet has. Empty unless it has all four prices.

    Raises `InputError` where the numbers contradict the names.
    """
    given = {role: name for role, name in options.columns.items() if role in CANDLE_ROLES}
    chosen = {role: sheet.require(name, "--column") for role, name in given.items() if name}
    with np.errstate(all="ignore"):
        found = _by_name(sheet, options) if sheet.has_header else _by_position(sheet, time, options)
        free = [role for role, at in found.items() if at not in chosen.values()]
        columns = {role: found[role] for role in free if role not in given} | chosen
        if missing := [role for role in _PRICES if role not in columns]:
            if chosen:
                raise InputError(
                    f"{sheet.label}: found no {missing[0]} among {sheet.listing()}; "
                    f"pass --column {missing[0]}=NAME, or --value to read one column as a table"
                )
            return {}
        if columns["open"] in sheet.find(vocabulary.TRANSLATED_PRICES["open"]):
            sheet.decimal_comma_likely = True
        _check(sheet, columns, options)
    return {role: columns[role] for role in CANDLE_ROLES if role in columns}


def _by_name(sheet: Sheet, options: ReadOptions) -> Columns:
    found = {
        role: sheet.find(names) or _with_unit(sheet, names)
        for role, names in vocabulary.PRICES.items()
    }
    found["volume"] = sheet.find(vocabulary.VOLUME) or _base_volume_first(sheet)
    found["volume"] = found["volume"] or _with_unit(sheet, vocabulary.VOLUME)
    if not all(found[role] for role in _PRICES):
        found |= _with_prefix(sheet)
    if len(huobi := sheet.find(("low", "high", "vol", "amount"))) == 4:
        low, high, vol, amount = (probe_numbers(sheet, at, options.decimal_mark) for at in huobi)
        if _is_turnover(vol, amount, {"low": low, "high": high}):
            found["volume"] = huobi[3:]
    if ticks := sheet.find(vocabulary.TICK_VOLUME):
        # MetaTrader has real volume only from exchanges. Elsewhere it is zero.
        real = [probe_numbers(sheet, at, options.decimal_mark) for at in found["volume"][:1]]
        if not real or 2 * (real[0] > 0).sum() < len(sheet):
            found["volume"] = ticks
    found["trades"] = sheet.find(vocabulary.TRADE_COUNT)
    found["taker_buy_volume"] = sheet.find(vocabulary.TAKER_BUY_VOLUME)
    return {role: columns[0] for role, columns in found.items() if columns}


def _with_unit(sheet: Sheet, names: Sequence[str]) -> list[int]:
    """Columns such as `Close (USD)` or `Precio de cierre`, but not `close_time`."""
    places = {}
    for at, name in reversed(list(enumerate(sheet.names))):
        head = simplify(name.replace("[", "(").partition("(")[0])
        places[head] = places[re.sub(vocabulary.PRICE_WORDS, "", head)] = at
    return [places[name] for name in names if len(name) > 1 and name in places]


def _with_prefix(sheet: Sheet) -> dict[str, list[int]]:
    """Columns such as `BTC.Open` to `BTC.Volume`, where one prefix alone has all four prices."""
    prefixes = [name[:-4] for name in map(simplify, sheet.names) if name.endswith("open")]
    whole = [p for p in prefixes[:20] if all(sheet.find([p + role]) for role in _PRICES)]
    if len(whole) != 1:
        return {}
    found = {role: sheet.find([whole[0] + role]) for role in (*_PRICES, "volume")}
    return {role: columns for role, columns in found.items() if columns}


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


def _by_position(sheet: Sheet, time: TimeColumn, options: ReadOptions) -> Columns:
    """Four columns after the time that behave as prices do, and the amounts after those."""
    after = range(max(time.columns) + 1, len(sheet.columns))

    def numbers(at: int) -> Values:
        return probe_numbers(sheet, at, options.decimal_mark)[:_CHECKED_ROWS]

    # A symbol, a closing time or Gate's turnover may stand before the prices.
    for skipped in range(min(2, len(after) - 3)):
        places = after[skipped : skipped + 4]
        if not skipped:
            for at in places:
                parse_numbers(sheet, at, options.decimal_mark)  # raises if one is ambiguous
        order = _price_order([numbers(at) for at in places], time.times, strict=bool(skipped))
        if order:
            columns = dict(zip(order, places, strict=True))
            prices = {role: numbers(at) for role, at in columns.items()}
            rest = {at: numbers(at) for at in after[skipped + 4 : skipped + 11]}
            if skipped and rest and _is_turnover(numbers(after[0]), rest[places[-1] + 1], prices):
                columns = dict(zip(_GATE_ORDER, places, strict=True))
            return columns | _amounts(_only_amounts(sheet, time, rest), prices)
    return {}


def _price_order(values: list[Values], times: NDArray[np.int64], *, strict: bool) -> Sequence[str]:
    """The roles of four columns, if two of them enclose the other two in nearly every row."""

    def named(order: Sequence[str]) -> Prices:
        return dict(zip(order, values, strict=True))

    order = max(_USUAL_ORDERS + _OTHER_ORDERS, key=lambda order: _enclosed(named(order)).sum())
    prices, complete = named(order), np.isfinite(values).all(axis=0)
    if _enclosed(prices).sum() <= 0.9 * complete.sum():
        return ()
    rows = np.flatnonzero(complete)
    rows = rows[times[rows].argsort(kind="stable")]
    first, high, low, last = (prices[role][rows] for role in _PRICES)
    # A candle opens near the close before it.
    forward, backward = np.abs(first[1:] - last[:-1]).sum(), np.abs(last[1:] - first[:-1]).sum()
    if strict or order not in _USUAL_ORDERS:
        # Four unrelated series can also keep their ranks, but then one always leads another.
        mixed = (first > last).any() and (first < last).any()
        joined = min(forward, backward) <= 0.1 * (high - low).sum()
        if not (mixed or joined) or not np.median(high / low) < 1.5:
            return ()
    if len(rows) >= _ENOUGH_ROWS and forward > 3 * backward:
        return [{"open": "close", "close": "open"}.get(role, role) for role in order]
    return order


def _only_amounts(sheet: Sheet, time: TimeColumn, rest: dict[int, Values]) -> dict[int, Values]:
    """The columns after the prices, less a leading closing time and a flag for "closed"."""
    places = list(rest)
    if places:
        later = (from_unix(rest[places[0]]) - time.times[:_CHECKED_ROWS]) / DAY
        if is_calendar_number(rest[places[0]]) and ((later >= 0) & (later <= 31)).mean() > 0.9:
            del places[0]
    if len(places) in (1, 2) and _is_flag(sheet, places[-1], rest[places[0]], len(places) == 1):
        sheet.note(f"{sheet.title(places.pop())!r} is a flag, not an amount")
    return {at: rest[at] for at in places}


def _is_flag(sheet: Sheet, column: int, volume: Values, alone: bool) -> bool:
    """Whether a column is like OKX's `confirm`: 1 for a closed candle, and 0 for an open one."""
    if not is_plain(sheet.columns[column]):
        return False
    cells = sheet.text(column).head(_CHECKED_ROWS).str.to_lowercase()
    if not cells.is_in(["0", "1", "true", "false"]).all():
        return False
    unset = (cells == "0").to_numpy()
    if unset.all():  # a market without volume, unless this is just the open candle
        return alone and len(cells) == 1
    # After a volume it may count a thin market's trades, but no trade means no volume.
    return alone or bool((volume[unset] > 0).any()) or (len(cells) > 50 and not unset.any())


def _amounts(rest: Mapping[int, Values], prices: Prices) -> Columns:
    """The volume and its relatives, among the unnamed columns after the prices."""
    places, values = list(rest), list(rest.values())
    if not places:
        return {}
    if len(places) in (6, 7) and is_calendar_number(values[1]):  # Binance
        return {"volume": places[0], "trades": places[3], "taker_buy_volume": places[4]}
    if len(places) > 1 and _is_turnover(values[1], values[0], prices):  # Bybit, KuCoin, OKX spot
        return {"volume": places[0]}
    if _is_price(values[0], prices) and (len(places) > 1 or len(values[0]) >= _ENOUGH_ROWS):
        # Kraken's average price or an adjusted close comes first.
        counted = len(places) == 3 and _are_counts(values[2])
        return dict(zip(("volume", "trades"), places[1 : 3 if counted else 2], strict=False))
    if len(places) > 2 and _is_turnover(values[2], values[1], prices):  # OKX counts contracts first
        return {"volume": places[1]}
    if len(places) == 2 and _are_counts(values[1]) and not _are_counts(values[0]):  # Kraken's CSV
        return {"volume": places[0], "trades": places[1]}
    return {"volume": places[0]}


def _enclosed(prices: Prices) -> NDArray[np.bool_]:
    """Where the high is the highest and the low the lowest."""
    first, last = prices["open"], prices["close"]
    enclosed: NDArray[np.bool_] = (prices["high"] >= np.maximum(first, last)) & (
        prices["low"] <= np.minimum(first, last)
    )
    return enclosed


def _in_range(values: Values, prices: Prices, slack: float) -> bool:
    """Whether nearly all values above zero lie between their candle's low and high."""
    inside = (values >= prices["low"] * (1 - slack)) & (values <= prices["high"] * (1 + slack))
    return bool(inside.sum() > 0.9 * (values > 0).sum() > 0)


def _is_turnover(turnover: Values, volume: Values, prices: Prices) -> bool:
    return _in_range(turnover / volume, prices, 0.01)


def _is_price(values: Values, prices: Prices) -> bool:
    """Whether values lie within their candles, or move in step with the close."""
    if _in_range(values, prices, 1e-3):
        return True
    moves, drift = np.diff(np.log([prices["close"], values / prices["close"]]))
    known = np.isfinite(drift) & (moves != 0)
    in_step = np.abs(drift[known]) < 0.05 * np.abs(moves[known])
    return bool(len(in_step) >= _ENOUGH_ROWS and in_step.mean() > 0.9)


def _are_counts(values: Values) -> bool:
    return bool(((values % 1 == 0) & (values >= 0) & (values < 1e8)).all() and values.any())


def _check(sheet: Sheet, columns: Columns, options: ReadOptions) -> None:
    """Refuse columns that are plainly mixed up, and note a milder disagreement."""
    numbers = {
        role: parse_numbers(sheet, columns[role], options.decimal_mark)[:_CHECKED_ROWS]
        for role in (*_PRICES, "volume")
        if role in columns
    }
    values = np.array([numbers[role] for role in _PRICES])
    moving = (values > 0).all(axis=0) & (values.max(axis=0) > values.min(axis=0))
    wrong = moving & ~_enclosed(numbers)
    if 2 * wrong.sum() > moving.sum():
        inverted = 2 * (moving & (numbers["high"] < numbers["low"])).sum() > moving.sum()
        trusted = wrong.sum() < 3 or not options.columns.keys().isdisjoint(_PRICES)
        for order in permutations(_PRICES) if inverted or not trusted else ():
            fits = _enclosed({role: numbers[own] for role, own in zip(_PRICES, order, strict=True)})
            if (fits & moving).sum() > 0.9 * moving.sum():
                high, low = (sheet.title(columns[role]) for role in order[1:3])
                raise InputError(
                    f"{sheet.label}, {sheet.unit} {sheet.lines[wrong.argmax()]}: the high is not "
                    f"the highest or the low not the lowest, as in most rows, but {high!r} and "
                    f"{low!r} are; name each price's column with --column, such as high={high!r}"
                )
        if inverted:
            problem = "is below the low, as in most rows; name the columns with --column high=NAME"
            raise sheet.error(int(wrong.argmax()), columns["high"], problem)
    if 10 * wrong.sum() > moving.sum():
        sheet.note("the open or close often lies outside the high and low")
    if "volume" not in columns or "volume" in options.columns:
        return
    volume = numbers["volume"]
    if _in_range(volume, numbers, 0) and len(np.unique(volume[volume > 0])) >= _ENOUGH_ROWS:
        problem = (
            "is a price rather than a volume, as in most rows; "
            "name the volume with --column volume=NAME, or drop it with --column volume="
        )
        raise sheet.error(int((volume > 0).argmax()), columns["volume"], problem)
