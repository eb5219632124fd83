"""The alert that a pushed series has stopped, and its all-clear."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tickwatch.detectors._kernel import Ints
from tickwatch.service.engine.findings import Finding, short_id
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.statistics import field_of
from tickwatch.service.engine.summaries import Summaries
from tickwatch.service.engine.wording import amount, clock
from tickwatch.service.schema.events import Alert, Band
from tickwatch.service.schema.series import ITSELF, subject_of
from tickwatch.service.schema.times import duration, iso


def begin_silence(summaries: Summaries, series: str, last_time: int, now: int) -> Finding | None:
    """Mark a series as silent, and give the warning. None if it is already, or has moved on."""
    row = summaries.rows([series])[0]
    summary = summaries.array[row]
    if summary["clock"]["last_time"] != last_time or summary["pushed"]["silent"]:
        return None
    summary["pushed"]["silent"] = True
    value = float(summary[field_of(ITSELF)]["latest"]["value"])
    return _fell_silent(series, last_time, value, int(summary["clock"]["interval"]), now)


def end_silences(
    summaries: Summaries, row_of: Mapping[str, int], points: Scores, rows: Ints
) -> list[Finding]:
    """The all-clear of each subject whose silent series have all had a point again."""
    silent, findings = summaries.array["pushed"]["silent"], []
    for at in np.flatnonzero(silent[rows]).tolist():
        if silent[rows[at]]:
            silent[rows[at]], series = False, points.owners[points.index[at]]
            subject = subject_of(series)
            if not any(silent[row] for name, row in row_of.items() if subject_of(name) == subject):
                time, span = int(points.ticks["time"][at]), points.readings[ITSELF]["span"][at]
                value = float(points.ticks["value"][at])
                findings.append(_came_back(series, time - int(span), time, value))
    return findings


def _fell_silent(series: str, last_time: int, value: float, interval: int, now: int) -> Finding:
    """The warning for a series whose last point had this time and value."""
    title = f"{series} silent since {clock(last_time, now)}"
    text = (
        f"{series} usually has a point every {duration(interval)}, but has had none since "
        f"{clock(last_time, now)}, when it was {amount(value)}."
    )
    return replace(_finding(series, last_time, now, value, title, text), holds=True)


def _came_back(series: str, last_time: int, time: int, value: float) -> Finding:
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
