"""Finds the header among the titles, notes and units at the top of a text file or worksheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from tickwatch.service.sources.files.sheet import BLANKS, Sheet, simplify, unaccented
from tickwatch.service.sources.files.vocabulary import KNOWN, MONTHS

Row = Sequence[str]

# A number or a time: it starts with a digit, or with a sign, a currency or a month's name.
# Something like `24h` is a name.
_VALUE = re.compile(
    r"(?!\d+(?-i:[a-z_][a-z_ ]*)$)"
    r"(R\$|US\$)?[-+−(.,$€£¥₺₿\s]*\d"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ]+\d",
    re.I,
)
# A date that starts with a weekday, or with a month in another language.
_WORDS_THEN_NUMBER = re.compile(r"[a-z]+[-.,/ ]+(\d+[-.,/ ]+(de )?)?([a-z]+[-.,/ ]+(de )?)?\d\d")


@dataclass(frozen=True, slots=True)
class Header:
    """The data starts at row `end`. `tickers` has each column's symbol, in a yfinance file."""

    names: list[str]
    end: int
    tickers: list[str] = field(default_factory=list)


def find_header(rows: Sequence[Row]) -> Header:
    """Look at a file's first rows, none of them empty. Without a header, each name is ""."""
    numbered = [cell for cell in rows[0] if cell]
    if len(numbered) > 2 and len(rows) > 1 and numbered == [str(n) for n in range(len(numbered))]:
        return Header([""] * len(rows[0]), 1)  # pandas numbers the columns that have no name
    body = rows[len(rows) // 2 :]
    width = sorted(map(len, body))[len(body) // 2]
    value_columns = [
        at
        for at in range(width)
        if 2 * sum(_is_value(row[at]) for row in body if at < len(row)) >= len(body)
    ]
    first = next((at for at, row in enumerate(rows) if _is_data(row, value_columns)), len(rows))
    candidates = [at for at in range(first) if _can_name(rows[at], width)]
    if not candidates:
        return Header([""] * width, first if first < len(rows) else 0)

    best = max(candidates, key=lambda at: (_known(rows[at]), _words(rows[at]), at))
    names, end = list(rows[best]), best + 1
    # yfinance writes three rows: the prices' names, each one's ticker, and the name of the times.
    for at in (best - 1, best + 1):
        if 0 <= at < first and len(rows[at]) == len(names) and simplify(rows[at][0]) == "ticker":
            end = max(end, at + 1)
            names[0] = "Date"
            if end < first and not any(rows[end][1:]):
                end += 1
            return Header(names, end, list(rows[at]))
    return Header(names, end)


def stack_tickers(sheet: Sheet, tickers: list[str]) -> Sheet:
    """Turn several tickers side by side into rows with a symbol column."""
    tickers, titles = _unmerged(tickers), _unmerged(sheet.names)
    symbols = list(dict.fromkeys(tickers[1:]))
    if len(symbols) < 2:
        return sheet
    cells = {
        (ticker, name): column
        for ticker, name, column in zip(tickers, titles, sheet.columns, strict=True)
    }
    names = list(dict.fromkeys(titles[1:]))
    blank = pl.repeat("", len(sheet), eager=True)
    columns = [
        pl.concat([sheet.columns[0]] * len(symbols)),
        pl.concat([pl.repeat(symbol, len(sheet), eager=True) for symbol in symbols]),
        *(
            pl.concat([cells.get((symbol, name), blank).cast(pl.String) for symbol in symbols])
            for name in names
        ),
    ]
    lines = np.tile(sheet.lines, len(symbols))
    return replace(sheet, names=[sheet.names[0], "symbol", *names], columns=columns, lines=lines)


def _unmerged(row: Row) -> list[str]:
    """A workbook merges equal cells of a header, which leaves all but the first empty."""
    cells = list(row)
    for at in range(1, len(cells)):
        cells[at] = cells[at] or cells[at - 1]
    return cells


def _is_value(cell: str) -> bool:
    if _VALUE.match(cell):
        return True
    words = _WORDS_THEN_NUMBER.match(unaccented(cell[:40]))
    return words is not None and not MONTHS.keys().isdisjoint(re.findall("[a-z]+", words[0]))


def _words(cells: Row) -> int:
    return sum(not _is_value(cell) and cell.lower() not in BLANKS for cell in cells)


def _known(cells: Row) -> int:
    return sum(simplify(cell) in KNOWN for cell in cells)


def _is_data(row: Row, value_columns: Sequence[int]) -> bool:
    cells = [row[at] for at in value_columns if at < len(row)]
    return len(row) > 1 and sum(map(_is_value, cells)) > _words(cells) and not _known(cells)


def _can_name(row: Row, width: int) -> bool:
    return len(row) > 1 and (2 * sum(map(bool, row)) >= width or _known(row) > 1)
