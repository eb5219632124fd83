"""Tells a file's format from its content, and loads it as sheets."""

import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.delimited import read_delimited
from tickwatch.service.sources.files.encoding import decode
from tickwatch.service.sources.files.json_rows import read_json
from tickwatch.service.sources.files.sheet import Sheet
from tickwatch.service.sources.files.sources import Source

_log = logging.getLogger(__name__)

_SLICE_ROWS = 1_000_000
_JSON_START = re.compile(r'(\s|//.*+|#.*+)*+(?P<json>\{\s*["}]|\[\s*[\[\]{"]|\[[-\d.\s]+,)')

_BINANCE_START = re.compile(rb"\d{13,16}(,\d+(\.\d+)?){11}\r?\n")
_BINANCE_NAMES = (
    *("open_time", "open", "high", "low", "close", "volume"),
    *("close_time", "quote_volume", "trades", "taker_buy_volume"),
)


def load_sheets(source: Source, encoding: str | None) -> Iterator[Sheet]:
    """One sheet, or for a large Parquet or Feather file several with the same columns."""
    start = source.read(512)
    if start.startswith((b"PAR1", b"ARROW1")):
        yield from _load_columnar(source, parquet=start.startswith(b"PAR1"))
    elif _BINANCE_START.match(start) and (sheet := _load_binance(source)):
        yield sheet
    else:
        yield from _load_text(source, decode(source.read(), source.label, encoding))


def _load_text(source: Source, text: str) -> Iterator[Sheet]:
    if "```" in text:  # pasted from a chat or a README
        text = re.sub(r"(?m)^```\w*$", "", text)
    if not (start := _JSON_START.match(text)):
        yield read_delimited(text, source.label)
    elif (sheet := read_json(text, start.start("json"), source.label)) is not None:
        yield sheet
    elif source.named:
        raise InputError(f"{source.label}: its JSON is not a list of rows")
    else:
        _log.warning("Leaving out %s: its JSON is not a list of rows.", source.label)


def _load_binance(source: Source) -> Sheet | None:
    """A shortcut for Binance's own files, which come by the thousand. `None` if one was edited."""
    schema = {f"field_{at}": pl.Float64 if at else pl.Int64 for at in range(12)}
    try:
        frame = pl.read_csv(source.read(), has_header=False, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    if frame[:, -1].has_nulls():
        return None
    columns = frame.get_columns()[: len(_BINANCE_NAMES)]
    return Sheet(source.label, _BINANCE_NAMES, columns, np.arange(1, len(frame) + 1), "line")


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
