"""A file's table as raw named columns, which every format is loaded into."""

import re
import string
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError

# What people and programs write in place of a value, in lower case.
BLANKS = ("", "-", "--", "?", ".", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>")
_CAPITALS = frozenset(string.ascii_uppercase)


def unaccented(text: str) -> str:
    """Text in lower case, without the accents of Latin letters."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text).casefold().replace("\u0131", "i")
    return unicodedata.normalize("NFC", re.sub("(?<=[a-z])[\u0300-\u036f]+", "", letters))


@lru_cache(maxsize=16_384)
def simplify(name: str) -> str:
    """A column's name without its letter case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unaccented(name))


def id_part(text: str) -> str:
    """A name as it stands in a series id, where a colon separates and a star matches anything."""
    composed = unicodedata.normalize("NFC", text.strip())
    return re.sub(r"[:*\x00-\x1f\x7f-\x9f\ud800-\udfff]", "_", composed) or "_"


@dataclass(slots=True)
class Sheet:
    """One table of a file. Columns go by position, since names can repeat or be "".

    `label` names it in messages, and `lines` holds each row's place, counted from 1 in `unit`s.
    `name` tells it from the other tables of its file, and `symbol` is one that stood outside its
    rows. `latest_wins` marks successive replies, where a later row updates an earlier one.

    Reading fills in `skipped`, the rows left out by reason, `notes`, the guesses that the user
    should hear of, and `parsed`, the columns already turned into numbers.
    """

    label: str
    names: Sequence[str]
    columns: Sequence[pl.Series]
    lines: NDArray[np.int64]
    unit: str = "row"
    decimal_comma_likely: bool = False
    name: str = ""
    symbol: str = ""
    latest_wins: bool = False
    skipped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    parsed: dict[int, NDArray[np.float64]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def has_header(self) -> bool:
        return any(self.names)

    def title(self, column: int) -> str:
        return self.names[column] or f"column_{column + 1}"

    def find(self, simple_names: Iterable[str]) -> list[int]:
        """The columns that have one of these simplified names, in the order of the names."""
        places: dict[str, list[int]] = {}
        # Binance has both `l` and `L`, and the small letter is the usual field.
        for at, name in sorted(enumerate(self.names), key=lambda item: item[1] in _CAPITALS):
            places.setdefault(simplify(name), []).append(at)
        return [at for wanted in simple_names for at in places.get(wanted, ())]

    def head(self, rows: int) -> "Sheet":
        """The first rows, to try a guess on without leaving a trace."""
        columns = [cells.head(rows) for cells in self.columns]
        return replace(self, columns=columns, lines=self.lines[:rows], skipped=Counter(), notes=[])

    def note(self, guess: str) -> None:
        if guess not in self.notes:
            self.notes.append(guess)

    def require(self, name: str, flag: str) -> int:
        """The column that a flag names: by its exact name, else loosely, else by its number."""
        titles = [self.title(at) for at in range(len(self.names))]
        if name in titles:
            return titles.index(name)
        if simplify(name) and simplify(name) in (simple := [simplify(title) for title in titles]):
            return simple.index(simplify(name))
        if name in (numbers := [str(at + 1) for at in range(len(titles))]):
            return numbers.index(name)
        if flag == "--value" and not self.has_header and len(titles) == 2:
            return 1
        raise InputError(
            f"{self.label}: {flag} {name!r} is not among its columns: {self.listing()}"
        )

    def listing(self) -> str:
        shown = [repr(self.title(at)[:40]) for at in range(min(len(self.names), 20))]
        return ", ".join(shown) + (", ..." if len(self.names) > len(shown) else "")

    def mostly(self, column: int, pattern: str) -> bool:
        """Whether most of a column's first cells match a regular expression."""
        cells = self.columns[column].head(50)
        return is_plain(cells) and 2 * cells.cast(pl.String).str.contains(pattern).sum() > len(
            cells
        )

    def error(self, row: int, column: int, problem: str) -> InputError:
        """An error about one cell; `problem` continues a sentence that starts with its text."""
        values = self.columns[column].slice(int(row), 1)
        cell = values.cast(pl.String, strict=False).fill_null("")[0] if is_plain(values) else ""
        return InputError(
            f"{self.label}, {self.unit} {self.lines[row]}, column {self.title(column)!r}: "
            f"{cell[:60]!r} {problem}"
        )

    def skip(self, reason: str, rows: NDArray[np.bool_]) -> None:
        if count := int(np.count_nonzero(rows)):
            self.skipped[reason] += count

    def text(self, column: int) -> pl.Series:
        """A column of names, such as symbols or keys."""
        values = self.columns[column]
        if not is_plain(values):
            raise InputError(f"{self.label}: column {self.title(column)!r} does not hold names")
        return values.cast(pl.String).str.strip_chars().str.normalize("NFC").fill_null("")


def is_plain(values: pl.Series) -> bool:
    """Whether each cell is one number, time, truth value or piece of text."""
    kind = values.dtype
    return kind.is_numeric() or kind in (pl.String, pl.Boolean, pl.Date, pl.Datetime, pl.Time)
