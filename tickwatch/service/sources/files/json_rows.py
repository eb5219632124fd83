"""JSON and JSON Lines, as a sheet of text."""

import json
from typing import Any

import numpy as np
import polars as pl

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.sheet import Sheet

_MAX_COLUMNS = 1000


def read_json(text: str, start: int, label: str) -> Sheet | None:
    """Rows as lists or objects, or an object of columns. `None` for JSON of any other shape."""
    rows = _parse(text, start, label)
    if isinstance(rows, dict):
        rows = _unwrap(rows)
    if not isinstance(rows, list) or not rows:
        return None
    if all(isinstance(row, list) for row in rows):
        names = [""] * max(map(len, rows))
        columns = ([row[at] if at < len(row) else None for row in rows] for at in range(len(names)))
    elif all(isinstance(row, dict) for row in rows):
        names = list(dict.fromkeys(name for row in rows for name in row))
        columns = ([row.get(name) for row in rows] for name in names)
    else:
        return None
    if len(names) > _MAX_COLUMNS:
        raise InputError(f"{label}: its rows have more than {_MAX_COLUMNS:,} different fields")
    cells = [pl.Series([_text(cell) for cell in column], dtype=pl.String) for column in columns]
    return Sheet(label, [_text(name) for name in names], cells, np.arange(1, len(rows) + 1))


def _parse(text: str, start: int, label: str) -> Any:
    # Numbers stay as they were written, for the same parser as those of a CSV file.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    documents, end = [], start
    try:
        while (start := _skip_space(text, end)) < len(text):
            document, end = decoder.raw_decode(text, start)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{label}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{label}: its JSON is nested too deeply") from None
    return documents[0] if len(documents) == 1 else documents


def _skip_space(text: str, at: int) -> int:
    while at < len(text) and text[at].isspace():
        at += 1
    return at


def _unwrap(document: dict[str, Any]) -> list[Any] | None:
    lists = {name: value for name, value in document.items() if isinstance(value, list) and value}
    if not lists:
        return [document] if all(isinstance(value, str) for value in document.values()) else None
    if len(lists) == 1:
        return next(iter(lists.values()))
    flat = not any(isinstance(cells[0], list | dict) for cells in lists.values())
    if flat and len({len(cells) for cells in lists.values()}) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return None


def _text(cell: Any) -> str:
    if not isinstance(cell, str):
        return ""
    # JSON can spell half of a surrogate pair, which UTF-8 cannot hold.
    return (cell if cell.isascii() else cell.encode(errors="replace").decode()).strip()
