"""CSV and its relatives, as a sheet of text."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.header import find_header, stack_tickers
from tickwatch.service.sources.files.sheet import Sheet

# The comma is last, because it is also a decimal mark.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200
_TAIL_CHARACTERS = 10_000
_MAX_COLUMNS = 10_000
# Not empty, not separators alone, and not a comment or Excel's `sep=;`.
_FILLED_LINE = re.compile(r"^(?!#[ #]|\"?sep=)[\t;|,\" ]*+[^\n]+", re.MULTILINE)


def read_delimited(text: str, label: str) -> Sheet:
    """Find the separator and the header, and split the rows. Broken rows count as skipped."""
    sample = list(islice(_FILLED_LINE.finditer(text), _SAMPLE_LINES))
    if not sample:
        raise InputError(f"{label}: the file is empty")
    separator = _find_separator([line[0] for line in sample], label)
    header = find_header([_cells(line[0], separator) for line in sample])
    width = len(header.names)
    if width > _MAX_COLUMNS:
        raise InputError(f"{label}: it has more than {_MAX_COLUMNS:,} columns")
    if header.end == len(sample):
        raise InputError(f"{label}: there are no rows below the header")

    start = sample[header.end].start()
    body, first_line = text[start:].rstrip(), text.count("\n", 0, start) + 1
    if '"' in body:
        frame, lines = _split_quoted(body, separator, width, first_line, label)
    else:
        cells = pl.Series(body.split("\n")).str.splitn(separator, width + 1)
        frame, lines = cells.struct.unnest(), first_line + np.arange(len(cells))

    frame = frame.select(pl.all().str.strip_chars().fill_null(""))
    filled = frame.select(pl.any_horizontal(pl.all() != "")).to_series().to_numpy()
    too_long = (frame[:, width].str.strip_chars(f"{separator} ") != "").to_numpy()
    if 2 * too_long.sum() > filled.sum():
        raise InputError(
            f"{label}, line {lines[too_long.argmax()]}: it has more fields than the {width} "
            f"of the header; a value that holds {separator!r} needs quotes"
        )
    cut_short = np.zeros(len(frame), np.bool_)
    cut_short[-1] = _ends_abruptly(text, separator) and filled[-1] and len(frame) > 1
    keep = filled & ~too_long & ~cut_short
    if not keep.any():
        raise InputError(f"{label}, line {first_line}: no row has the {width} fields of the header")
    sheet = Sheet(
        label, header.names, frame.filter(keep).get_columns()[:width], lines[keep], "line"
    )
    sheet.decimal_comma_likely = separator == ";"
    sheet.skip("too many fields", too_long)
    sheet.skip("cut short", cut_short)
    return stack_tickers(sheet, header.tickers)


def _cells(line: str, separator: str) -> list[str]:
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _ends_abruptly(text: str, separator: str) -> bool:
    """Whether the file stops within a row, where 42000 may have become 42."""
    *_, before, last = ["", *text[-_TAIL_CHARACTERS:].split("\n")]
    return 0 < last.count(separator) < before.count(separator) and '"' not in before


def _find_separator(lines: list[str], label: str) -> str:
    """The separator that cuts the most lines into the same number of fields."""

    def agreement(separator: str) -> int:
        widths = Counter(len(_cells(line, separator)) for line in lines if separator in line)
        return max((count for width, count in widths.items() if width > 1), default=0)

    separator = max(_SEPARATORS, key=agreement)
    if not agreement(separator):
        raise InputError(
            f"{label}: found one column only, starting with {lines[0][:60]!r}; a file needs times "
            "and values, separated by commas, semicolons, tabs or bars"
        )
    return separator


def _split_quoted(
    body: str, separator: str, width: int, first_line: int, label: str
) -> tuple[pl.DataFrame, NDArray[np.int64]]:
    """`width` columns, and one more with whatever a row has beyond them."""
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True)
    columns: list[list[str]] = [[] for _ in range(width + 1)]
    starts = [first_line]
    try:
        for row in reader:
            cells = [*row[:width], *[""] * (width - len(row)), "".join(row[width:])]
            for column, cell in zip(columns, cells, strict=True):
                column.append(cell)
            starts.append(first_line + reader.line_num)
    except csv.Error as error:
        raise InputError(f"{label}, line {starts[-1]}: a quote is out of place ({error})") from None
    frame = pl.DataFrame([pl.Series(str(at), cells, pl.String) for at, cells in enumerate(columns)])
    return frame, np.array(starts[:-1], np.int64)
