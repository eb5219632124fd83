"""Excel and OpenDocument workbooks, read by calamine, as sheets like those of a CSV file."""

import io
import re
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator
from xml.parsers import expat

import fastexcel
import numpy as np
import polars as pl

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.archives import DAMAGE, Source
from tickwatch.service.sources.files.delimited import read_delimited
from tickwatch.service.sources.files.header import find_header, stack_tickers
from tickwatch.service.sources.files.sheet import BLANKS, Sheet, simplify

MAX_CELLS = 20_000_000

_SAMPLE_ROWS = 200
_WORKSHEET = re.compile(r"(?i).*sheet.*\.xml|content\.xml")
_TRIAL = "import sys, fastexcel; fastexcel.read_excel(sys.stdin.buffer.read())"
_TRIAL_SECONDS = 60
_MOMENT = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"


def read_workbook(source: Source, wanted: str | None) -> Iterator[Sheet]:
    """The sheet called `wanted`, or else each visible sheet that has rows."""
    content = source.read()
    try:
        if content.startswith(b"PK"):
            _check_extent(content, source.label)
        else:
            _check_opens(content, source.label)
        book = fastexcel.read_excel(content)
        names = book.sheet_names
        for name in names if wanted is None else [choose(names, wanted, source.label)]:
            cells = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if wanted is None and cells.visible != "visible":
                continue
            label = f"{source.label}, sheet {name!r}"
            if (sheet := _as_sheet(cells.to_polars(), _loader(book, name), label)) is not None:
                sheet.name = name
                yield sheet
    except (fastexcel.FastExcelError, expat.ExpatError, LookupError, *DAMAGE) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{source.label}: cannot be read as a workbook: {cause}") from None
    except BaseException as error:
        # calamine panics on some damage, with a class that cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{source.label}: cannot be read as a workbook: it is damaged") from None


def choose(names: list[str], wanted: str, label: str) -> str:
    """The name that `--sheet` means: exactly, else loosely, else by its number."""
    loosely = [name for name in names if simplify(name) and simplify(name) == simplify(wanted)]
    numbered = [name for number, name in enumerate(names, 1) if str(number) == wanted]
    if found := [wanted] if wanted in names else loosely or numbered:
        return found[0]
    raise InputError(f"{label}: --sheet {wanted!r} is not among {', '.join(map(repr, names[:20]))}")


def _loader(book: fastexcel.ExcelReader, name: str) -> Callable[[fastexcel.DType], pl.DataFrame]:
    return lambda kind: book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()


def _as_sheet(
    text: pl.DataFrame, load: Callable[[fastexcel.DType], pl.DataFrame], label: str
) -> Sheet | None:
    """`text` has every cell as text, and `load` gives the same cells as another type."""
    text = text.select(pl.all().str.strip_chars().fill_null(""))
    # A remark in the margin is no column.
    least = 3 if len(text) > 20 else 1
    text = text.select(cells.name for cells in text if (cells != "").sum() >= least)
    if not text.width:
        return None
    if text.width == 1:  # a CSV file that was opened with the wrong separator
        try:
            return read_delimited("\n".join(text.to_series()), label)
        except InputError:
            return None
    rows = np.flatnonzero(text.select(pl.any_horizontal(pl.all() != "")).to_series().to_numpy())
    header = find_header(text[rows[:_SAMPLE_ROWS]].rows())
    rows = rows[header.end :]
    if not len(rows):
        return None
    text, numbers = text[rows], load("float")[rows]
    # Only a number converts to a date, which tells 1.234 from the text "1.234".
    unclear = text.select(pl.all().str.contains(r"^-?[1-9]\d{0,2}\.\d{3}$"))
    if any(cells.any() for cells in unclear):
        dates = load("datetime")[rows]
        as_text = {cells.name: cells & dates[cells.name].is_null() for cells in unclear}
        numbers = numbers.with_columns(numbers[name].set(at, None) for name, at in as_text.items())
    columns = [_restored(cells, numbers[cells.name]) for cells in text]
    return stack_tickers(Sheet(label, header.names, columns, rows + 1), header.tickers)


def _restored(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """A column as it was typed. As text, calamine rounds numbers and gives clocks a date."""
    is_number = numbers.is_not_null() & ~text.is_in(["true", "false"])
    fractional = is_number & (numbers != numbers.round()).fill_null(False)
    if fractional.any():
        if (is_number | text.str.to_lowercase().is_in(BLANKS)).all():
            return numbers
        exact = numbers.cast(pl.String)
        if 2 * text.str.contains(r"\d").sum() > (text != "").sum():  # amounts, not names
            exact = _without_mark(exact)
        return exact.zip_with(fractional, text)
    moments = text.str.contains(_MOMENT)
    if not moments.any():
        return text
    # Times are stored as fractions of a day, and drift when a formula fills them down.
    drifted = text.str.contains(_MOMENT + r"\.(99|00)\d$")
    if drifted.any() and drifted.sum() == text.str.contains(_MOMENT + r"\.").sum():
        exact = text.str.to_datetime("%Y-%m-%d %H:%M:%S%.3f", strict=False).dt.round("1s")
        text = exact.dt.strftime("%Y-%m-%d %H:%M:%S").zip_with(drifted & exact.is_not_null(), text)
    text = text.str.replace(r"^(1899-12-3[01]|1904-01-01) ", "")
    midnight = text.str.ends_with(" 00:00:00")
    return text.str.strip_suffix(" 00:00:00") if midnight.sum() == moments.sum() else text


def _without_mark(numbers: pl.Series) -> pl.Series:
    """2.234 as 2234e-3, which reads the same whichever decimal mark the text beside it has."""
    parts = numbers.str.extract_groups(r"^(?<whole>-?\d+)\.?(?<rest>\d*)(?:e(?<power>.+))?$")
    power = pl.col("power").cast(pl.Int64).fill_null(0) - pl.col("rest").str.len_chars()
    return parts.struct.unnest().select(pl.format("{}{}e{}", "whole", "rest", power)).to_series()


def _check_opens(content: bytes, label: str) -> None:
    """Try an Excel 97 file in another process: a damaged size field makes calamine abort."""
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL],
            input=content,
            capture_output=True,
            timeout=_TRIAL_SECONDS,
        )
    except subprocess.TimeoutExpired:
        trial = None
    if trial is None or trial.returncode:
        raise InputError(f"{label}: cannot be read as a workbook: it is damaged or has a password")


def _check_extent(content: bytes, label: str) -> None:
    """Refuse a sheet that spans too many cells.

    calamine allocates the whole rectangle, so one value in the far corner would end the process.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.bin" in archive.namelist():
            raise InputError(f"{label}: binary workbooks are not read; save it as .xlsx")
        for member in archive.infolist():
            if _WORKSHEET.fullmatch(member.filename):
                parser = expat.ParserCreate()
                parser.StartElementHandler = _Extent(label).see
                with archive.open(member) as part:
                    parser.ParseFile(part)


class _Extent:
    """Follows the XML of a worksheet, and raises once its values span more than `MAX_CELLS`."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._row = self._column = self._width = 0

    def see(self, tag: str, attributes: dict[str, str]) -> None:
        match tag.rpartition(":")[2]:
            case "c":
                self._column += 1
                if place := attributes.get("r"):
                    letters = place.rstrip("0123456789")
                    self._row, self._column = int(place[len(letters) :]), 0
                    for letter in letters.upper()[:8]:
                        self._column = 26 * self._column + ord(letter) - ord("A") + 1
            case "v" | "is":
                self._fill()
            case "row":
                self._row, self._column = int(attributes.get("r", self._row + 1)), 0
            case "table":
                self._row = self._width = 0
            case "table-row":
                self._row += int(attributes.get("table:number-rows-repeated", 1))
                self._column = 0
            case "table-cell" | "covered-table-cell":
                self._column += int(attributes.get("table:number-columns-repeated", 1))
                if "office:value-type" in attributes:
                    self._fill()

    def _fill(self) -> None:
        self._width = max(self._width, self._column)
        if self._row * self._width > MAX_CELLS:
            raise InputError(
                f"{self._label}: a sheet spans more than {MAX_CELLS:,} cells, to row {self._row:,} "
                f"and column {self._width:,}; clear what lies outside the table, or save it as CSV"
            )
