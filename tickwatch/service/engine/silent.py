"""The alert that a pushed series has stopped, and its all-clear."""

from dataclasses import replace

from tickwatch.service.engine.findings import Finding, short_id
from tickwatch.service.engine.wording import amount, clock
from tickwatch.service.schema.events import Alert, Band
from tickwatch.service.schema.times import duration, iso


def fell_silent(series: str, last_time: int, value: float, interval: int, now: int) -> Finding:
    """The warning for a series whose last point had this time and value."""
    title = f"{series} silent since {clock(last_time, now)}"
    text = (
        f"{series} usually has a point every {duration(interval)}, but has had none since "
        f"{clock(last_time, now)}, when it was {amount(value)}."
    )
    return replace(_finding(series, last_time, now, value, title, text), holds=True)


def came_back(series: str, last_time: int, time: int, value: float) -> Finding:
    """The all-clear, for the first point after the one at `last_time`."""
    title = f"{series} is back, now {amount(value)}"
    text = f"{series} has points again. The first came {duration(time - last_time)} after the last."
    return replace(_finding(series, time, time, value, title, text), releases=True)


def _finding(series: str, time: int, now: int, value: float, title: str, text: str) -> Finding:
    alert = Alert(
        id=short_id(8, series, "silent", time),
        time=iso(max(now, time)),
        series=series,
        detector="scusum",
        severity="warning",
        direction="down",
        value=value,
        expected=Band(value, value, value),
        probability=1.0,  # It is a fact, and no forecast.
        return_period_s=0,
        backfilled=False,
        message=text,
        title=title,
        kind="silent",
    )
    # Incidents go by the series' own time. With no interval, the next point ends this one.
    return Finding(alert, at=0, time=time, interval=0)
