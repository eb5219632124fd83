"""Unix milliseconds to and from the text that people read and type."""

import re
from calendar import monthrange
from datetime import MAXYEAR, UTC, datetime, timedelta, tzinfo
from functools import lru_cache

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_MONTH = 365.2425 * DAY / 12
_LAST = (datetime.max.replace(tzinfo=UTC) - _EPOCH) // _MILLISECOND
_UNITS = {"s": 1000, "m": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY}
_SPAN_PART = re.compile(
    r"([0-9]{1,9}(?:\.[0-9]{1,9})?) *(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:ours?)?|d(?:ays?)?"
    r"|w(?:eeks?)?) *"
)


@lru_cache(maxsize=256)  # An incident names the same few times again and again.
def iso(time: int) -> str:
    time = min(int(time), _LAST)
    moment = (_EPOCH + time * _MILLISECOND).replace(tzinfo=None)
    return moment.isoformat(timespec="milliseconds" if time % 1000 else "seconds") + "Z"


def parse_time(text: str, zone: tzinfo = UTC) -> int:
    """Read an ISO 8601 date or time. One without an offset is in `zone`."""
    try:
        moment = datetime.fromisoformat(text)
        moment = moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"{text[:60]!r} is not an ISO 8601 time, such as 2024-01-09 or 2024-01-09T21:25:00Z"
        ) from None
    return (moment - _EPOCH) // _MILLISECOND


def parse_span(text: str) -> int:
    """Read a positive length of time, such as `90s`, `2h` or `1h30m`, in milliseconds."""
    span = sum(float(number) * _UNITS[unit[0]] for number, unit in _SPAN_PART.findall(text))
    if span < 1 or _SPAN_PART.sub("", text).strip():
        raise InputError(f"{text[:60]!r} is not a length of time, such as 90s, 30m, 2h, 1d or 1w")
    return round(span)


def duration(span: float) -> str:
    """A span in round figures: `1 min`, `3 hours`, `15 days`."""
    for size, unit in ((365 * DAY, "year"), (DAY, "day"), (HOUR, "hour")):
        if span == size:
            return f"1 {unit}"
        if span >= 2 * size:
            return f"{round(span / size):,} {unit}s"
    return f"{round(span / MINUTE)} min" if span >= MINUTE else f"{span / 1000:.3g} s"


def later(time: int, interval: int, steps: int) -> int:
    """`steps` bars on. An interval of whole average months follows the calendar."""
    months = round(interval / _MONTH)
    if not months or abs(interval - months * _MONTH) > 1:
        return min(time + interval * steps, _LAST)
    moment = _EPOCH + time * _MILLISECOND
    year, month = divmod(moment.year * 12 + moment.month - 1 + months * steps, 12)
    if year > MAXYEAR:
        return _LAST
    at_end = moment.day == monthrange(moment.year, moment.month)[1]
    day = min(31 if at_end else moment.day, monthrange(year, month + 1)[1])
    return (moment.replace(year, month + 1, day) - _EPOCH) // _MILLISECOND
