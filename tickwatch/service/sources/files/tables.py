"""A sheet with a time column, wide or keyed, as the points of `custom:` series."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import HOUR, POINT
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.numbers import (
    blank_cells,
    holds_numbers,
    parse_numbers,
    probe_numbers,
)
from tickwatch.service.sources.files.options import DecimalMark, ReadOptions
from tickwatch.service.sources.files.sheet import Sheet, id_part, is_plain, simplify
from tickwatch.service.sources.files.spool import CONFLICTING, REPEATED
from tickwatch.service.sources.files.time_column import TimeColumn

Values = dict[str, NDArray[np.float64]]

_SHOWN = 8
_TRUTH = "(?i)^(true|false)$"
# A name must stand in this many rows, on average, to be a series.
_ROWS_A_SERIES = 4


def read_table_rows(
    sheet: Sheet, time: TimeColumn, options: ReadOptions, stem: str
) -> Iterator[tuple[str, NDArray[np.void]]]:
    """Each series' id with its points, in the order of the file."""
    keys = [sheet.require(name, "--key") for name in options.key_columns]
    chosen = {id_part(name): sheet.require(name, "--value") for name in options.value_columns}
    keys += [sheet.require(name, "--column") for name in [options.columns.get("symbol")] if name]
    if options.columns.get("symbol") != "":
        taken = list(chosen.values())
        keys = keys or _id_column(sheet, [*time.columns, *taken])
        keys += _unnamed_keys(sheet, time, keys, taken)
        keys = keys or _looser_keys(sheet, time, taken, options.decimal_mark)
    if chosen:
        values = {name: _chosen_values(sheet, at, options) for name, at in chosen.items()}
    else:
        values = _numeric_columns(sheet, [*time.columns, *keys], options)

    shown = ", ".join(map(repr, list(values)[:_SHOWN])) + (", ..." if len(values) > _SHOWN else "")
    sheet.note(f"values {shown}")
    if keys:
        sheet.note(f"a series for each {' and '.join(repr(sheet.title(at)) for at in keys)}")
    if sheet.name:  # one of several tables in a file
        prefix = id_part(sheet.name)
        values = {f"{prefix}_{n}" if len(values) > 1 else prefix: v for n, v in values.items()}

    identity = _one_spelling(_identity(sheet, time, keys))
    usable = time.readable
    if keys:
        keyed = identity.select(pl.any_horizontal(pl.exclude("time") != "")).to_series().to_numpy()
        sheet.skip("no key", usable & ~keyed)
        usable = usable & keyed
    keep = _first_rows(sheet, identity, values, usable)
    for column in values.values():
        sheet.skip("no value", keep & ~np.isfinite(column))
    for subject, rows in _subjects(sheet, identity.drop("time"), keep, stem):
        for name, column in values.items():
            present = rows[np.isfinite(column[rows])]
            points = np.empty(len(present), POINT)
            points["order"] = points["time"] = time.times[present]
            points["value"], points["blocks"] = column[present], np.nan
            yield f"custom:{subject}:{name}", points


def _identity(sheet: Sheet, time: TimeColumn, keys: Sequence[int]) -> pl.DataFrame:
    """Each row's time and keys, which together identify an observation."""
    names = {f"key_{rank}": sheet.text(at) for rank, at in enumerate(keys)}
    return pl.DataFrame({"time": time.times, **names})


def _one_spelling(identity: pl.DataFrame) -> pl.DataFrame:
    """Join `Paris` and `PARIS` under the commoner spelling, unless they share a time."""
    for key in identity.columns[1:]:
        spellings = identity.group_by(key, maintain_order=True).len()
        spellings = spellings.sort("len", descending=True, maintain_order=True)
        folded = pl.col(key).str.normalize("NFKC").str.to_lowercase()
        usual = spellings.select(pl.col(key).first().over(folded)).to_series()
        if usual.n_unique() < len(usual):
            joined = identity.with_columns(pl.col(key).replace_strict(spellings[key], usual))
            identity = joined if joined.n_unique() == identity.n_unique() else identity
    return identity


def _id_column(sheet: Sheet, taken: Sequence[int]) -> list[int]:
    """A column such as `sensor_id`, whose numbers name the series and are no values."""
    return [
        at
        for at in sheet.find(name for name in vocabulary.KEY if name.endswith("id"))
        if at not in taken and holds_numbers(sheet.columns[at])
        if 1 < sheet.columns[at].n_unique() <= len(sheet) / _ROWS_A_SERIES
    ][:1]


def _unnamed_keys(sheet: Sheet, time: TimeColumn, keys: list[int], values: list[int]) -> list[int]:
    """The text columns that tell rows of one time apart, where times repeat as a rule.

    A column of numbers may as well be a value, so there the user is asked.
    """

    def distinct(columns: list[int]) -> int:
        return _identity(sheet, time, [*keys, *columns]).filter(time.readable).n_unique()

    rows = int(time.readable.sum())
    if distinct([]) > 0.75 * rows:
        return []
    others = [
        at
        for at, cells in enumerate(sheet.columns)
        if at not in (*time.columns, *keys, *values) and is_plain(cells)
    ]
    words = [at for at in others if not holds_numbers(sheet.columns[at])]
    words = [at for at in words if 2 * sheet.text(at).n_unique() <= rows]
    codes = [at for at in others if sheet.text(at).str.contains(r"^-?\d*$").all()]
    codes = [at for at in codes if at not in words and 4 * sheet.text(at).n_unique() <= rows]
    found = [*words, *codes]
    most = distinct(found)
    for at in reversed(found.copy()):
        if distinct(fewer := [other for other in found if other != at]) == most:
            found = fewer
    if most < 0.95 * rows:
        return []
    if keys or set(found) & set(codes):
        flags = " ".join(f"--key {shlex.quote(sheet.title(at))}" for at in sorted([*keys, *found]))
        repeats = ~_first_distinct(_identity(sheet, time, keys)) & time.readable
        problem = (
            f"comes more than once, as most times do; if these are several series, pass {flags}"
        )
        raise sheet.error(int(repeats.argmax()), time.columns[0], problem)
    return found


def find_name_columns(
    sheet: Sheet, time: TimeColumn, keys: Sequence[int], values: Sequence[int] = ()
) -> list[int]:
    """The text columns that, beyond `keys`, tell many rows of one time apart.

    Rows may still share a time afterwards, as when times were cut to whole seconds.
    """
    names = _name_columns(sheet, [*time.columns, *keys, *values])
    found: list[int] = []

    def distinct(more: list[int]) -> int:
        return _identity(sheet, time, [*keys, *found, *more]).filter(time.readable).n_unique()

    before = distinct([]) if names else len(sheet)
    while names and before < 0.95 * time.readable.sum():
        counts = [distinct([at]) for at in names]
        best = names[int(np.argmax(counts))]
        complete = max(counts) == time.readable.sum()
        known = best in sheet.find(vocabulary.KEY)
        if max(counts) < (1.05 if complete or known else 1.5) * before:
            break
        found.append(best)
        names.remove(best)
        before = max(counts)
    return sorted(found)


def _name_columns(sheet: Sheet, taken: Sequence[int]) -> list[int]:
    """The columns of words that repeat, those that are called a name first."""
    sample = sheet.head(50)

    def holds_names(at: int) -> bool:
        cells = sample.columns[at]
        if at in taken or cells.dtype != pl.String or not cells.str.contains(r"[^-+.,\d]").any():
            return False
        unnamed = blank_cells(cells) | np.isfinite(probe_numbers(sample, at, None))
        if 2 * unnamed.sum() >= len(cells) or holds_numbers(cells) or sample.mostly(at, _TRUTH):
            return False
        return 1 < sheet.columns[at].n_unique() <= len(sheet) / 2

    every = [*sheet.find(vocabulary.KEY), *range(len(sheet.columns))]
    return list(filter(holds_names, dict.fromkeys(every)))


def _looser_keys(
    sheet: Sheet, time: TimeColumn, values: list[int], mark: DecimalMark | None
) -> list[int]:
    """The name columns of a long table whose series share their times only in part, or never."""
    if found := find_name_columns(sheet, time, [], values):
        return found
    # Else look for names that alternate in time. A label such as "anomaly" is no series.
    order = np.argsort(time.times, kind="stable")
    for at in _name_columns(sheet, [*time.columns, *values]):
        names = sheet.text(at).gather(order)
        if _ROWS_A_SERIES * names.n_unique() > len(sheet) or (names == "").any():
            continue
        turns = int((names != names.shift()).sum())
        outside_largest = len(names) - int(names.unique_counts().to_numpy().max())
        if at in sheet.find(vocabulary.SERIES):
            return [at]
        if at in sheet.find(vocabulary.KEY) and 2 * turns >= outside_largest:
            return [at]
        # At whole hours, a weekday or a shift would pass for a name.
        if 3 * turns > len(names) and (time.times % HOUR).any():
            numeric = [n for n, cells in enumerate(sheet.columns) if holds_numbers(cells)]
            for column in values or [n for n in numeric if n not in time.columns][-1:]:
                if _separates_levels(names, probe_numbers(sheet, column, mark)[order]):
                    return [at]
    return []


def _separates_levels(names: pl.Series, values: NDArray[np.float64]) -> bool:
    """Whether values jump about from row to row, but run smoothly under each name."""
    frame = pl.DataFrame({"name": names, "value": values}, nan_to_null=True)
    step = pl.col("value").diff().abs()
    mixed, apart = frame.select(mixed=step.mean(), apart=step.over("name").mean()).row(0)
    return bool(mixed and apart and mixed > 5 * apart)


def _chosen_values(sheet: Sheet, column: int, options: ReadOptions) -> NDArray[np.float64]:
    values = parse_numbers(sheet, column, options.decimal_mark)
    if not _mostly_numbers(sheet, column, values):
        garbled = np.isnan(values) & ~blank_cells(sheet.columns[column])
        raise sheet.error(int(garbled.argmax()), column, "is not a number")
    return values


def _mostly_numbers(sheet: Sheet, column: int, values: NDArray[np.float64]) -> bool:
    numbers = np.isfinite(values).sum()
    return bool(numbers and 2 * numbers >= (~blank_cells(sheet.columns[column])).sum())


def _numeric_columns(sheet: Sheet, taken: Sequence[int], options: ReadOptions) -> Values:
    found: Values = {}
    for at in range(len(sheet.columns)):
        if at in taken:
            continue
        values = parse_numbers(sheet, at, options.decimal_mark)
        if not _mostly_numbers(sheet, at, values) or _is_row_index(sheet, at, values):
            continue
        name = id_part(sheet.title(at))
        if name in found and np.array_equal(found[name], values, equal_nan=True):
            continue
        while name in found:
            name = f"{name}_{at + 1}"
        found[name] = values
    if not found:
        raise InputError(f"{sheet.label}: found no column of numbers among {sheet.listing()}")
    if len(found) == 1 and not sheet.has_header:
        return {"value": next(iter(found.values()))}
    return found


def _is_row_index(sheet: Sheet, column: int, values: NDArray[np.float64]) -> bool:
    unnamed = sheet.has_header and simplify(sheet.names[column]) in vocabulary.ROW_NUMBER
    return unnamed and bool(np.isfinite(values).all() and (values[1:] == values[:-1] + 1).all())


def _first_distinct(frame: pl.DataFrame) -> NDArray[np.bool_]:
    return frame.select(pl.struct(pl.all()).is_first_distinct()).to_series().to_numpy()


def _first_rows(
    sheet: Sheet, identity: pl.DataFrame, values: Values, readable: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Keep the first row of each time and key, and count the others once however wide they are."""
    identity = identity.with_columns(readable=pl.Series(readable))
    first = _first_distinct(identity)
    if not first.all():
        places = identity.with_row_index().select(pl.col("index").first().over(identity.columns))
        original = places.to_series().to_numpy()
        same = np.ones(len(first), np.bool_)
        for column in values.values():
            same &= (column == column[original]) | (np.isnan(column) & np.isnan(column[original]))
        sheet.skip(REPEATED, readable & ~first & same)
        sheet.skip(CONFLICTING, readable & ~first & ~same)
    return first & readable


def _subjects(
    sheet: Sheet, keys: pl.DataFrame, keep: NDArray[np.bool_], stem: str
) -> Iterator[tuple[str, NDArray[np.intp]]]:
    """The middle part of each id, with the rows that belong to it."""
    if not keys.columns:
        yield id_part(stem), np.flatnonzero(keep)
        return
    groups = keys.with_row_index().filter(keep).group_by(keys.columns, maintain_order=True)
    seen: dict[str, list[str]] = {}
    for *parts, rows in groups.agg("index").iter_rows():
        subject = id_part("_".join(parts))
        if seen.setdefault(subject, parts) != parts:
            raise InputError(
                f"{sheet.label}: the keys {seen[subject]} and {parts} both give the name "
                f"{subject!r}; change one of them"
            )
        yield subject, np.array(rows)
