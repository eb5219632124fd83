"""Tells a file's format from its content, and loads it as sheets."""

import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.archives import Source
from tickwatch.service.sources.files.delimited import read_delimited
from tickwatch.service.sources.files.encoding import decode
from tickwatch.service.sources.files.json_tables import read_json
from tickwatch.service.sources.files.options import ReadOptions
from tickwatch.service.sources.files.sheet import Sheet
from tickwatch.service.sources.files.time_column import has_series
from tickwatch.service.sources.files.workbook import choose, read_workbook

_log = logging.getLogger(__name__)

_SLICE_ROWS = 1_000_000
_JSON_START = re.compile(r'(\s|//.*+|#.*+)*+(?P<json>\{\s*["}]|\[\s*[\[\]{"]|\[[-\d.\s]+,)')
# Any zip that is still packed here is a workbook. The other is Excel 97's container.
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _schema(names: str) -> pl.Schema:
    kinds = {"time": pl.Int64, "maker": pl.Boolean, "match": pl.Boolean}
    return pl.Schema({n: kinds.get(n.rpartition("_")[2], pl.Float64)() for n in names.split()})


_BINANCE_LAYOUTS = (
    (
        re.compile(rb"\d{13,16}(,\d+(\.\d+)?){11}\r?\n"),
        _schema(
            "open_time open high low close volume end quote_volume trades taker_buy_volume "
            "taker_buy_quote_volume ignore"
        ),
    ),
    (
        re.compile(rb"\d+(,[\d.]+){2},\d+,\d+,\d{13,16}(,True|,False){2}\r?\n"),
        _schema(
            "agg_trade_id price quantity first_trade_id last_trade_id time is_buyer_maker "
            "is_best_match"
        ),
    ),
    (
        re.compile(rb"\d+(,[\d.]+){3},\d{13,16}(,True|,False){2}\r?\n"),
        _schema("trade_id price quantity quote_quantity time is_buyer_maker is_best_match"),
    ),
)


def load_sheets(source: Source, options: ReadOptions) -> Iterator[Sheet]:
    """A file's tables. A large Parquet or Feather file comes as several slices of one label."""
    start = source.read(512)
    if start.startswith((b"PAR1", b"ARROW1")):
        yield from _load_columnar(source, parquet=start.startswith(b"PAR1"))
    elif start.startswith(_WORKBOOK_STARTS):
        yield from _load_workbook(source, options)
    elif sheet := _load_binance(source, start):
        yield sheet
    else:
        text = decode(source.read(), source.label, options.encoding)
        if "```" in text:  # pasted from a chat or a README
            text = re.sub(r"(?m)^```\w*$", "", text)
        if opening := _JSON_START.match(text):
            yield from _load_json(source, text, opening.start("json"), options)
        else:
            yield read_delimited(text, source.label)


def _load_json(source: Source, text: str, start: int, options: ReadOptions) -> list[Sheet]:
    sheets, message = read_json(text, start, source.label)
    if len(sheets) > 1 and options.sheet is not None:
        wanted = choose([sheet.name for sheet in sheets], options.sheet, source.label)
        return [sheet for sheet in sheets if sheet.name == wanted]
    # Bare rows are data in any case, and reading them says what they lack.
    bare = len(sheets) == 1 and (source.named or text[start] == "[" or len(sheets[0]) > 1)
    if not bare or (message and len(sheets[0]) == 1):
        sheets = [sheet for sheet in sheets if has_series(sheet, options)]
    if len(sheets) == 1:
        sheets[0].name = ""
    if not sheets:
        problem = f"it holds the error {message!r}" if message else "its JSON is not a list of rows"
        _refuse_or_leave_out(source, problem)
    return sheets


def _load_workbook(source: Source, options: ReadOptions) -> list[Sheet]:
    filled = list(read_workbook(source, options.sheet))
    sheets = [sheet for sheet in filled if has_series(sheet, options)]
    if len(sheets) > 1:
        names = ", ".join(repr(sheet.name) for sheet in sheets[:20])
        raise InputError(
            f"{source.label}: several sheets hold series; pick one with --sheet: {names}"
        )
    if not sheets and len(filled) == 1 and source.named:
        sheets = filled  # for a message that says what it lacks
    if not sheets:
        names = ", ".join(repr(sheet.name) for sheet in filled[:20])
        problem = f"none of its sheets has times and numbers; pick one with --sheet: {names}"
        _refuse_or_leave_out(source, problem if filled else "found no sheet with a table")
    for sheet in sheets:
        sheet.name = ""
    return sheets


def _refuse_or_leave_out(source: Source, problem: str) -> None:
    """A file that the user named must hold data. One that merely lies in a folder need not."""
    if source.named:
        raise InputError(f"{source.label}: {problem}")
    _log.warning("Leaving out %s: %s.", source.label, problem)


def _load_binance(source: Source, start: bytes) -> Sheet | None:
    """A shortcut for Binance's own files, which are many and large. `None` if one was edited."""
    for pattern, schema in _BINANCE_LAYOUTS:
        if pattern.match(start):
            try:
                frame = pl.read_csv(source.read(), has_header=False, schema=schema)
            except pl.exceptions.PolarsError:
                return None
            if frame[:, -1].has_nulls():
                return None
            lines = np.arange(1, len(frame) + 1)
            return Sheet(source.label, frame.columns, frame.get_columns(), lines, "line")
    return None


def _load_columnar(source: Source, *, parquet: bool) -> Iterator[Sheet]:
    content = source.content
    file = content.absolute() if isinstance(content, Path) else io.BytesIO(content)
    if parquet:
        scan = pl.scan_parquet(file, glob=False, hive_partitioning=False)
    else:
        scan = pl.read_ipc(io.BytesIO(source.read())).lazy()
    scan = scan.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    first = 0
    while len(frame := scan.slice(first, _SLICE_ROWS).collect()):
        rows = np.arange(first + 1, first + len(frame) + 1)
        yield Sheet(source.label, frame.columns, frame.get_columns(), rows)
        first += len(frame)
        if len(frame) < _SLICE_ROWS:
            return
    if not first:
        raise InputError(f"{source.label}: the file has no rows")
