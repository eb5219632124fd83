"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, $12, 1.2K."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.sources.files.options import DecimalMark
from tickwatch.service.sources.files.sheet import BLANKS, Sheet

_SAMPLE_ROWS = 1000
_MULTIPLES = {"k": "e3", "K": "e3", "M": "e6", "B": "e9"}
# Either mark can be the decimal one in these.
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _grammar(point: str, group: str) -> str:
    whole = rf"\d*|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}}"
    return rf"^[-+]?({whole})([{point}]\d*)?([eE][-+]?\d+)?$"


_GRAMMARS = {DecimalMark.POINT: _grammar(".", ","), DecimalMark.COMMA: _grammar(",", ".")}


def parse_numbers(sheet: Sheet, column: int, mark: DecimalMark | None) -> NDArray[np.float64]:
    """A column's values, with NaN for each cell that is not a number."""
    cells = sheet.columns[column]
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64).to_numpy()
    if cells.dtype != pl.String:
        return np.full(len(cells), np.nan)

    plain = cells.cast(pl.Float64, strict=False)
    if mark != DecimalMark.COMMA and not plain.has_nulls() and not _ambiguous(cells).any():
        return plain.to_numpy()
    cells = _undress(cells)
    mark = mark or _evident_mark(cells) or _mark_from_elsewhere(sheet, column, cells)
    point, group = (".", ",") if mark == DecimalMark.POINT else (",", ".")
    bare = cells.str.replace_all(group, "", literal=True).str.replace(point, ".", literal=True)
    values = bare.cast(pl.Float64, strict=False).to_numpy()
    return np.where(_matches(cells, _GRAMMARS[mark]), values, np.nan)


def blank_cells(cells: pl.Series) -> NDArray[np.bool_]:
    """Where a cell says that there is no value, which is not the same as a garbled one."""
    if cells.dtype == pl.String:
        return cells.str.strip_chars().str.to_lowercase().is_in(BLANKS).fill_null(True).to_numpy()
    return (cells.fill_nan(None) if cells.dtype.is_float() else cells).is_null().to_numpy()


def _matches(cells: pl.Series, pattern: str) -> NDArray[np.bool_]:
    return cells.str.contains(pattern).fill_null(False).to_numpy()


def _ambiguous(cells: pl.Series) -> NDArray[np.bool_]:
    return _matches(cells, _AMBIGUOUS)


def _undress(cells: pl.Series) -> pl.Series:
    """Take off currency signs, a unit that the column shares, and spaces between thousands."""
    cells = cells.str.normalize("NFKC").str.strip_chars()
    units = cells.str.extract(r"\d( [\p{L}°/]+)$").drop_nulls()
    if units.n_unique() == 1 and 2 * len(units) > len(cells):
        cells = cells.str.strip_suffix(units[0])
    cells = cells.str.replace_all(r"[ '’](\d{3})", "$1").str.replace_all(r" ?[\p{Sc}%] ?", "")
    cells = cells.str.replace("[−–]", "-").str.replace(r"^\((.+)\)$|^(.*\d)-$", "-${1}${2}")
    return cells.str.replace_many(_MULTIPLES)


def _evident_mark(cells: pl.Series) -> DecimalMark | None:
    """The mark under which more of the cells are numbers."""
    point, comma = (int(_matches(cells, grammar).sum()) for grammar in _GRAMMARS.values())
    if point == comma:
        return None
    return DecimalMark.POINT if point > comma else DecimalMark.COMMA


def _mark_from_elsewhere(sheet: Sheet, column: int, cells: pl.Series) -> DecimalMark:
    if not _matches(cells, r"^[-+]?[\d.,]*[.,]\d+$").any():
        return DecimalMark.POINT
    others = [other.head(_SAMPLE_ROWS) for other in sheet.columns if other.dtype == pl.String]
    if mark := _evident_mark(_undress(pl.concat(others))):
        return mark
    unclear = _ambiguous(cells) & (_matches(cells, ",") | sheet.decimal_comma_likely)
    if unclear.any():
        problem = (
            "has a mark that may be for decimals or for thousands; pass --decimal comma or point"
        )
        raise sheet.error(int(unclear.argmax()), column, problem)
    return DecimalMark.POINT
