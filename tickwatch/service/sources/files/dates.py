"""Dates as people write them: 2024-01-31, 31/01/2024, Jan 31 2024, 1991 Jul, 1991 Q3, 1816."""

import re
from collections.abc import Sequence
from datetime import date

from tickwatch.service.sources.files.options import DateOrder

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES, 1)
    for spelling in (name, name[:3], name[:4])
}
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|[年月日]")
_NEEDS_ORDER = re.compile(r"\d{1,2}([-/. ]+)\d{1,2}[-/. ]+(\d{4}|\d{2})")
_EPOCH = date(1970, 1, 1).toordinal()


class AmbiguousDateError(Exception):
    """The text at `index` shows that the order of day and month is not settled."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def parse_dates(texts: Sequence[str], order: DateOrder | None) -> list[int | None]:
    """Days since 1970 for a column's distinct dates in lower case, or `None` for a non-date."""
    if order:
        return [_parse(text, order) for text in texts]
    readings = [[_parse(text, order) for text in texts] for order in _possible_orders(texts)]
    best = min(readings, key=lambda days: days.count(None))
    for other in readings:
        pairs = list(enumerate(zip(best, other, strict=True)))
        for index, (day, rival) in pairs:
            if day is None and rival is not None and len(readings) < len(DateOrder):
                raise AmbiguousDateError(index, "has its day and month the other way round")
        if other.count(None) == best.count(None):
            for index, (day, rival) in pairs:
                if day != rival:
                    raise AmbiguousDateError(index, "can be read as more than one date")
    return best


def _possible_orders(texts: Sequence[str]) -> list[DateOrder]:
    match = next(filter(None, map(_NEEDS_ORDER.fullmatch, texts)), None)
    if match is None or "." in match[1]:  # with dots, the day comes first by convention
        return [DateOrder.DAY_FIRST]
    if match[1] == "-" and len(match[2]) == 2:
        return list(DateOrder)
    return [DateOrder.DAY_FIRST, DateOrder.MONTH_FIRST]


def _parse(text: str, order: DateOrder) -> int | None:
    tokens = re.findall(r"[0-9]+|[^\W0-9_]+", _FILLER.sub(" ", text))
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in numbers]
    try:
        day = _with_word(words[0], numbers, order) if words else _numeric(numbers, order)
    except (ValueError, OverflowError):
        return None
    return day.toordinal() - _EPOCH if len(words) < 2 else None


def _year(digits: str) -> int:
    if len(digits) == 2:  # as POSIX reads them: 1969 to 2068
        return 1969 + (int(digits) - 69) % 100
    if len(digits) != 4:
        raise ValueError(digits)
    return int(digits)


def _numeric(numbers: list[str], order: DateOrder) -> date:
    match numbers:
        case [digits] if len(digits) == 8:
            return date(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
        case [year] if len(year) == 4:
            return date(int(year), 1, 1)
        case [year, month] if len(year) == 4:
            return date(int(year), int(month), 1)
        case [month, year] if len(year) == 4:
            return date(int(year), int(month), 1)
        case [year, month, day] if len(year) == 4 or order == DateOrder.YEAR_FIRST:
            return date(_year(year), int(month), int(day))
        case [day, month, year] if order == DateOrder.DAY_FIRST:
            return date(_year(year), int(month), int(day))
        case [month, day, year]:
            return date(_year(year), int(month), int(day))
    raise ValueError(numbers)


def _with_word(word: str, numbers: list[str], order: DateOrder) -> date:
    if word in _MONTHS and len(numbers) == 1:
        return date(_year(numbers[0]), _MONTHS[word], 1)
    first, second = numbers
    year_leads = len(first) == 4 or order == DateOrder.YEAR_FIRST
    year, part = (_year(first), int(second)) if year_leads else (_year(second), int(first))
    if word in _MONTHS:
        return date(year, _MONTHS[word], part)
    if word == "q":
        return date(year, 3 * part - 2, 1)
    if word == "m":
        return date(year, part, 1)
    if word == "w":
        return date.fromisocalendar(year, part, 1)
    raise ValueError(word)
