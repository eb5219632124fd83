"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, $12, 1.2K."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.options import DecimalMark
from tickwatch.service.sources.files.sheet import BLANKS, Sheet

_SAMPLE_ROWS = 1000
_MULTIPLES = {
    **dict.fromkeys(("k", "K", "Tsd", "mil", "bin", "Bin"), "e3"),
    **dict.fromkeys(("M", "Mio", "Mill", "mi", "Mn", "mn"), "e6"),
    **dict.fromkeys(("B", "Bn", "bn", "Mrd", "Md", "Mds", "bi", "Mr", "Mlr"), "e9"),
    "T": "e12",
}
# After every number of a column, these are units: kelvins, bytes, tonnes, miles.
_ALSO_UNITS = (" K", " B", " T", " mi")
_SUFFIX = r"\d ?(\p{L}+)\.?$"
_CURRENCY = r"^(-?)(?:(?:R|US|MX|AR|CL|A|C)\$|(?:USD|EUR|BRL|TRY|TL|CHF|GBP) )"
# Either mark can be the decimal one in these.
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}(e\d+)?$"


def _grammar(point: str, group: str) -> str:
    whole = rf"\d*|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}}"
    return rf"^[-+]?({whole})([{point}]\d*)?([eE][-+]?\d+)?$"


_GRAMMARS = {DecimalMark.POINT: _grammar(".", ","), DecimalMark.COMMA: _grammar(",", ".")}


def parse_numbers(sheet: Sheet, column: int, mark: DecimalMark | None) -> NDArray[np.float64]:
    """A column's values, with NaN for each cell that is not a number.

    Without `mark`, the column or else its neighbours show the decimal mark. Raises `InputError`
    where none does and it matters.
    """
    if column not in sheet.parsed:
        sheet.parsed[column] = _parse(sheet, column, mark)
    return sheet.parsed[column]


def probe_numbers(sheet: Sheet, column: int, mark: DecimalMark | None) -> NDArray[np.float64]:
    """Like `parse_numbers`, for a column that may not be needed: an ambiguous one is all NaN."""
    try:
        return parse_numbers(sheet, column, mark)
    except InputError:
        return np.full(len(sheet), np.nan)


def holds_numbers(cells: pl.Series) -> bool:
    """Whether most cells are bare numbers, with either decimal mark."""
    if cells.dtype != pl.String:
        return cells.dtype.is_numeric()
    number = r"^-?\d+([.,\s'’]\d{3})*([.,]\d+)?([eE][-+]?\d+)?$"
    return bool(2 * cells.str.contains(number).sum() > (cells != "").sum())


def _parse(sheet: Sheet, column: int, mark: DecimalMark | None) -> NDArray[np.float64]:
    cells = sheet.columns[column]
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64).to_numpy()
    if cells.dtype != pl.String:
        return np.full(len(cells), np.nan)

    plain = cells.cast(pl.Float64, strict=False)
    if mark != DecimalMark.COMMA and not plain.has_nulls() and not _ambiguous(cells).any():
        return plain.to_numpy()
    cells = _bare(cells, is_volume=column in sheet.find(vocabulary.VOLUME))
    chosen = mark or _evident_mark(cells) or _mark_from_elsewhere(sheet, column, cells)
    if chosen == DecimalMark.COMMA:
        sheet.note("decimal comma")
    values = _with_mark(cells, chosen)
    if not np.isnan(values).any():
        return values
    # A column that was put together from two sources may have both marks.
    others = _with_mark(cells, next(other for other in DecimalMark if other != chosen))
    own, strays = np.isnan(others) & ~np.isnan(values), np.isnan(values) & ~np.isnan(others)
    if not (own.any() and strays.any()):
        return values
    if mark is None and 10 * strays.sum() > own.sum() and (unclear := _ambiguous(cells)).any():
        problem = "stands among numbers with either decimal mark; pass --decimal comma or point"
        raise sheet.error(int(unclear.argmax()), column, problem)
    sheet.note(f"both decimal marks in {sheet.title(column)!r}")
    return np.where(strays, others, values)


def _with_mark(cells: pl.Series, mark: DecimalMark) -> NDArray[np.float64]:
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


def _bare(cells: pl.Series, *, is_volume: bool = False) -> pl.Series:
    """Cells without currency, a shared unit or spaces between thousands, and with `K` as `e3`."""
    cells = cells.str.normalize("NFKC").str.strip_chars()
    units = cells.str.extract(r"\d( [\p{L}°/]+)$").drop_nulls()
    if units.n_unique() == 1 and 2 * len(units) > len(cells):
        unit = units[0]
        everywhere = len(units) == cells.str.contains(r"\d").sum() and not is_volume
        if unit[1:] not in _MULTIPLES or (unit in _ALSO_UNITS and everywhere):
            cells = cells.str.strip_suffix(unit)
    cells = cells.str.replace(_CURRENCY, "${1}$$")
    cells = cells.str.replace_all(r"[ '’](\d{3})", "$1").str.replace_all(r" ?[\p{Sc}%] ?", "")
    cells = cells.str.replace("[−–]", "-").str.replace(r"^\((.+)\)$|^(.*\d)-$", "-${1}${2}")
    suffixes = cells.str.extract(_SUFFIX)
    multiples = {word: _MULTIPLES[word] for word in suffixes.unique() if word in _MULTIPLES}
    if not multiples:
        return cells
    if multiples.keys() & {"Mn", "Mr"} and not multiples.keys() & {"K", "k"}:
        multiples["B"] = "e3"  # Turkish: bin, milyon, milyar
    powers = suffixes.replace_strict(multiples, default=None, return_dtype=pl.String)
    return (cells.str.replace(r" ?\p{L}+\.?$", "") + powers).zip_with(powers.is_not_null(), cells)


def _evident_mark(cells: pl.Series) -> DecimalMark | None:
    """The mark under which more of the cells are numbers."""
    point, comma = (int(_matches(cells, grammar).sum()) for grammar in _GRAMMARS.values())
    if point == comma:
        return None
    return DecimalMark.POINT if point > comma else DecimalMark.COMMA


def _mark_from_elsewhere(sheet: Sheet, column: int, cells: pl.Series) -> DecimalMark:
    if not _matches(cells, r"^[-+]?[\d.,]*[.,]\d+(e\d+)?$").any():
        return DecimalMark.POINT
    others = [other.head(_SAMPLE_ROWS) for other in sheet.columns if other.dtype == pl.String]
    if mark := _evident_mark(_bare(pl.concat(others))):
        return mark
    unclear = _ambiguous(cells) & (_matches(cells, ",") | sheet.decimal_comma_likely)
    if unclear.any():
        problem = (
            "has a mark that may be for decimals or for thousands; pass --decimal comma or point"
        )
        raise sheet.error(int(unclear.argmax()), column, problem)
    return DecimalMark.POINT
