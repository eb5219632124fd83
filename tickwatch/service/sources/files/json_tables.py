"""The tables inside JSON and JSON Lines, wherever an API's reply keeps them, as sheets of text."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeGuard

import numpy as np
import polars as pl

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.sheet import Sheet, simplify

MAX_NESTING = 32

_MAX_COLUMNS = 1000
_MAX_TABLES = 10_000
_SYMBOL_FIELDS = frozenset({*vocabulary.SYMBOL, "instid", "instrumentname", "2symbol"})
_LABEL_FIELDS = frozenset({*vocabulary.KEY, "target", "label", "labels", "tags"})
_MESSAGE_FIELDS = ("error", "msg", "retMsg", "message", "Error Message")
_TICKER = re.compile(r"(?=.*[A-Z])[A-Z0-9][A-Z0-9/_.:-]+")
_TIME_KEY = re.compile(r"\d{4}-\d\d.*|\d{8,19}(\.\d+)?|\d\d?[./]\d\d?[./]\d{4}.*")

Object = dict[str, Any]


@dataclass(frozen=True, slots=True)
class _Place:
    """Where a table stands: the keys that lead to it, and what the objects around it call it."""

    path: tuple[str, ...] = ()
    symbol: str = ""
    label: str = ""
    depth: int = 0


@dataclass(frozen=True, slots=True)
class _Table:
    """`rows` are all lists or all objects."""

    place: _Place
    rows: list[Any]


class _TooDeepError(Exception):
    pass


def read_json(text: str, start: int, label: str) -> tuple[list[Sheet], str]:
    """The tables of the JSON at `start`, and the error message that it holds, if any.

    A table is a list of rows, an object of columns, or an object keyed by time. The tables at one
    place in successive replies are joined.
    """
    try:
        document = _parse(text, start, label)
        pages: dict[_Place, list[list[Any]]] = {}
        for table in _tables(document, _Place()):
            pages.setdefault(table.place, []).append(table.rows)
        if len(pages) > _MAX_TABLES:
            raise InputError(f"{label}: its JSON holds more than {_MAX_TABLES:,} tables")
        names = _names(list(pages))
        sheets = [
            _as_sheet(place, parts, f"{label}, {name!r}" if name else label, name)
            for (place, parts), name in zip(pages.items(), names, strict=True)
        ]
    except (RecursionError, _TooDeepError):
        raise InputError(
            f"{label}: its JSON is nested too deeply, over {MAX_NESTING} levels"
        ) from None
    return [sheet for sheet in sheets if sheet is not None], _message(document)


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
    return documents[0] if len(documents) == 1 else documents


def _skip_space(text: str, at: int) -> int:
    while at < len(text) and text[at].isspace():
        at += 1
    return at


def _tables(node: Any, place: _Place) -> Iterator[_Table]:
    """Every table at or below a node, in the order of the document."""
    if not node or not isinstance(node, list | dict):
        return
    if place.depth >= MAX_NESTING:
        raise _TooDeepError
    inside = replace(place, depth=place.depth + 1)
    if isinstance(node, dict):
        yield from _tables_of_object(node, inside)
    elif _are_rows(node):
        yield _Table(place, node)
    else:
        for item in node:
            yield from _tables(item, _labelled(inside, item))


def _are_rows(items: list[Any]) -> bool:
    """Whether a list holds rows, rather than replies or series that each hold their own."""
    if set(map(type, items)) not in ({list}, {dict}):
        return False
    sample = items[:50]
    if isinstance(items[0], list):
        return not any(row and isinstance(row[0], list | dict) for row in sample)
    # A row may have a list of tags or fees, but then it has several numbers of its own.
    return all(_count_numbers(row) > 1 and _has_time(row) for row in sample if _has_table(row, 0))


def _count_numbers(row: Object) -> int:
    figures = [name for name, cell in row.items() if isinstance(cell, str) and cell[:1].isdigit()]
    return len({simplify(name) for name in figures} - {"retcode", "code", "sequencenum"})


def _has_time(row: Object) -> bool:
    """Whether an object has a time of its own, other than a reply's time of sending."""
    names = {simplify(name) for name in row}
    timed = any(name in vocabulary.TIME or "time" in name or "date" in name for name in names)
    return timed and names.isdisjoint({"result", "data", "events"})


def _has_table(node: Object, depth: int) -> bool:
    if depth >= MAX_NESTING:
        raise _TooDeepError
    return any(
        _has_table(value, depth + 1)
        if isinstance(value, dict)
        else isinstance(value, list) and bool(value) and isinstance(value[0], list | dict)
        for value in node.values()
    )


def _tables_of_object(node: Object, place: _Place) -> Iterator[_Table]:
    if rows := _split_rows(node) or _keyed_rows(node) or _column_rows(node):
        yield _Table(replace(place, symbol=_symbol(node.get("meta")) or place.symbol), rows)
        return
    nested = {key: value for key, value in node.items() if isinstance(value, list | dict)}
    if place.depth == 1 and not nested:
        yield _Table(place, [node])
    # A bare `{"symbol": ..., "rows": [...]}` is named after its file, like a CSV file.
    if place.depth > 1 or not any(isinstance(value, list) for value in nested.values()):
        about = (node, *(value for key, value in nested.items() if key in ("arg", "Meta Data")))
        topic = _text(node.get("topic")).rpartition(".")[2]
        place = replace(
            place, symbol=next(filter(None, map(_symbol, about)), topic or place.symbol)
        )
    for key, value in nested.items():
        symbol = key if place.depth > 1 and _TICKER.fullmatch(key) else place.symbol
        yield from _tables(value, replace(place, path=(*place.path, key), symbol=symbol))


def _split_rows(node: Object) -> list[Any]:
    """`{"columns": [...], "index": [...], "data": [[...]]}`, from pandas or a database."""
    names = node.get("columns") or node.get("column_names")
    rows = node.get("data") or node.get("values") or node.get("rows")
    if not (_is_column(names) and isinstance(rows, list) and all(type(r) is list for r in rows)):
        return []
    records = [dict(zip(map(_text, names), row, strict=False)) for row in rows]
    if _is_column(index := node.get("index")) and len(index) == len(rows):
        return [{"index": at, **record} for at, record in zip(index, records, strict=True)]
    return records


def _keyed_rows(node: Object) -> list[Any]:
    """`{time: row}`, `{time: value}` or, as pandas writes by default, `{column: {row: cell}}`."""
    if all(_TIME_KEY.fullmatch(key) for key in node):
        if any(isinstance(row, list) for row in node.values()):
            return [[key, *row] for key, row in node.items() if _is_column(row)]
        return [
            {"time": key, **(row if isinstance(row, dict) else {"value": row})}
            for key, row in node.items()
        ]
    first = next(iter(node.values()))
    if not isinstance(first, dict) or not first:
        return []
    if not all(isinstance(cells, dict) and cells.keys() == first.keys() for cells in node.values()):
        return []
    if all(key.isdigit() for key in node):  # rows under their numbers
        return list(node.values())
    if not all(key.isdigit() or _TIME_KEY.fullmatch(key) for key in first):
        return []
    if any(isinstance(cell, dict | list) for cell in first.values()):
        return []
    index = "time" if _TIME_KEY.fullmatch(next(iter(first))) and "time" not in node else None
    return [
        ({index: key} if index else {}) | {name: cells[key] for name, cells in node.items()}
        for key in first
    ]


def _column_rows(node: Object) -> list[Any]:
    """`{column: [cells]}`. Yahoo keeps the times here and the other columns further down."""
    columns = {name: cells for name, cells in node.items() if _is_column(cells)}
    if len(columns) == 1 and isinstance(further := node.get("indicators"), dict):
        for parts in further.values():
            if isinstance(parts, list) and parts and isinstance(parts[0], dict):
                columns |= {name: cells for name, cells in parts[0].items() if _is_column(cells)}
    if len(columns) < 2 or len({len(cells) for cells in columns.values()}) > 1:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _is_column(node: Any) -> TypeGuard[list[Any]]:
    return isinstance(node, list) and bool(node) and not isinstance(node[0], list | dict)


def _symbol(node: Any) -> str:
    fields = node.items() if isinstance(node, dict) else ()
    return next((_text(value) for key, value in fields if simplify(key) in _SYMBOL_FIELDS), "")


def _labelled(place: _Place, item: Any) -> _Place:
    """The place of one of a list of series, such as Prometheus's or Graphite's."""
    fields = item.items() if isinstance(item, dict) else ()
    labels = [value for key, value in fields if simplify(key) in _LABEL_FIELDS]
    words = [
        _text(word)
        for value in labels
        for word in (value.values() if isinstance(value, dict) else [value])
    ]
    return replace(place, label="_".join(dict.fromkeys(filter(None, [place.label, *words]))))


def _names(places: list[_Place]) -> list[str]:
    """For each table, the words that tell it from the others. A lone table needs none."""
    words = [dict.fromkeys(filter(None, (p.label, p.symbol, *p.path))) for p in places]
    shared = set(words[0]).intersection(*words) if words else set()
    return [_text("_".join(word for word in own if word not in shared)) for own in words]


def _as_sheet(place: _Place, pages: list[list[Any]], label: str, name: str) -> Sheet | None:
    rows = [row for page in pages for row in page]
    if all(isinstance(row, list) for row in rows):
        names = [""] * max(map(len, rows))
        columns = ([row[at] if at < len(row) else None for row in rows] for at in range(len(names)))
        if len(rows) > 1 and sum(simplify(_text(c)) in vocabulary.KNOWN for c in rows[0]) > 1:
            names[: len(rows[0])] = rows.pop(0)
    elif all(isinstance(row, dict) for row in rows):
        if any(isinstance(cell, dict) for row in rows[:50] for cell in row.values()):
            rows = [_flat(row, 0) for row in rows]
        names = list(dict.fromkeys(name for row in rows for name in row))
        columns = ([row.get(name) for row in rows] for name in names)
    else:
        return None
    if len(names) > _MAX_COLUMNS:
        raise InputError(f"{label}: its rows have more than {_MAX_COLUMNS:,} different fields")
    cells = [pl.Series([_text(cell) for cell in column], dtype=pl.String) for column in columns]
    sheet = Sheet(label, [_text(name) for name in names], cells, np.arange(1, len(rows) + 1))
    sheet.name, sheet.symbol, sheet.latest_wins = name, _text(place.symbol), len(pages) > 1
    return sheet


def _flat(row: Object, depth: int) -> Object:
    """A row with the fields of its inner objects, under their own names where those are free."""
    if depth >= MAX_NESTING:
        raise _TooDeepError
    flat = {name: cell for name, cell in row.items() if not isinstance(cell, dict)}
    for outer, inner in row.items():
        if isinstance(inner, dict):
            for name, cell in _flat(inner, depth + 1).items():
                flat[f"{outer}.{name}" if name in flat else name] = cell
    return flat


def _message(document: Any) -> str:
    for name in _MESSAGE_FIELDS if isinstance(document, dict) else ():
        message = document.get(name)
        message = _text(message[0] if _is_column(message) else message)
        if message.lower() not in ("", "ok", "success", "false"):
            return message[:200]
    return ""


def _text(cell: Any) -> str:
    if not isinstance(cell, str):
        return str(cell).lower() if isinstance(cell, bool) else ""
    # JSON can spell half of a surrogate pair, which UTF-8 cannot hold.
    return (cell if cell.isascii() else cell.encode(errors="replace").decode()).strip()
