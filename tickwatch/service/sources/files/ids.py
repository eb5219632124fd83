"""Tells a column of Unix times from one of ids that are as large."""

import re
from itertools import permutations

import numpy as np

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files import vocabulary
from tickwatch.service.sources.files.numbers import holds_numbers, probe_numbers
from tickwatch.service.sources.files.options import ReadOptions
from tickwatch.service.sources.files.patterns import Values, are_ids, are_price_and_size, is_steady
from tickwatch.service.sources.files.sheet import Sheet, unaccented
from tickwatch.service.sources.files.timestamps import from_unix, is_packed

_DAY_SECONDS = 86_400


def rather_than_id(sample: Sheet, at: int, unix: dict[int, Values], options: ReadOptions) -> int:
    """The column `at`, unless it may hold ids and another of the `unix` columns the times."""
    own = unix[at]
    if is_packed(own) or at in sample.find(vocabulary.OTHER_TIME):
        return at
    rivals = [other for other in unix if other != at and _is_rival(unix[other], own)]
    if not rivals:
        return at
    rival = max(rivals, key=lambda other: unix[other][0] > 1e11)
    finer = bool(unix[rival][0] > 1e11 > own[0])
    trades = _rest_are_trades(sample, [*unix], options)
    if any(sample.mostly(other, vocabulary.SIDES) for other in range(len(sample.columns))):
        if finer or _counts_rows(own):
            return rival
    elif _counts_rows(own) and finer and trades:
        return rival
    if _on_the_minute(own):
        return at
    if _counts_rows(own) and _on_the_minute(unix[rival]) and np.ptp(unix[rival]):
        return rival
    # A table of each second with a counter looks just like ids with their times.
    named = sample.has_header and not is_called_id(sample, at)
    if not trades and (named or is_clock(own) or not np.ptp(unix[rival])):
        return at
    first, second = map(sample.title, sorted([at, rival]))
    raise InputError(
        f"{sample.label}: both {first} and {second} may be the times; name one with --time"
    )


def _is_rival(other: Values, own: Values) -> bool:
    """Whether `other` tells another time than `own`, and looks no less like a time."""
    if not are_apart(own, seconds(other)) or _counts_rows(other):
        return False
    if other[0] > 1e11 > own[0] or _counts_rows(own):
        return True
    # Ids are whole and never repeat, while times may do either.
    unique = len(np.unique(own)) == len(own)
    return unique and are_ids(own) and not own[0] > 1e11 > other[0] and len(np.unique(other)) > 1


def are_apart(unix: Values, other_seconds: Values) -> bool:
    """Whether two columns are too far from each other to be two times of the same events."""
    apart = np.abs(seconds(unix) - other_seconds)
    return not (apart <= (_DAY_SECONDS if _counts_rows(unix) else 31 * _DAY_SECONDS)).any()


def is_called_id(sheet: Sheet, column: int) -> bool:
    return re.search(vocabulary.ID_NAME, unaccented(sheet.names[column])) is not None


def _on_the_minute(unix: Values) -> bool:
    return len(unix) > 1 and bool((seconds(unix) % 60 == 0).all())


def _counts_rows(values: Values) -> bool:
    return len(values) > 1 and are_ids(values) and bool((np.abs(np.diff(values)) == 1).mean() > 0.8)


def is_clock(unix: Values) -> bool:
    """Whether Unix times come at steps that someone would choose, unlike ids."""
    steps = np.diff(np.unique(seconds(unix)))
    if len(steps) < 2 or (steps % 60 == 0).all():
        return True
    # Ids rise by a few, in whichever unit they pass for.
    return is_steady(steps) and bool(np.median(steps) >= (0.05 if unix[0] > 1e11 else 5))


def _rest_are_trades(sample: Sheet, taken: list[int], options: ReadOptions) -> bool:
    """Whether the other numbers are a price and a size, and at most their product besides."""
    rest = [
        probe_numbers(sample, at, options.decimal_mark)
        for at, cells in enumerate(sample.columns)
        if at not in taken and holds_numbers(cells)
    ]
    return len(rest) <= 3 and any(are_price_and_size(*pair) for pair in permutations(rest, 2))


def seconds(unix: Values) -> Values:
    return from_unix(unix) / 1000
