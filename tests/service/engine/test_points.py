"""What the engine adds to the general model: alerts of its own kinds, and time zones."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.detectors.general.series import MONDAY, WEEK, office, points_of
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.incidents import Incidents
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.runtime.overdue import OverdueWatch
from tickwatch.service.schema.events import Alert, Incident
from tickwatch.service.schema.series import ITSELF
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, PointBatch

LOAD = "custom:load:value"
NOISE = np.random.default_rng(0).normal(500, 20, 2000)


@pytest.fixture(scope="module")
def new_engine():
    models = ModelFolder(None).models
    return lambda **options: Engine(Setup(EngineOptions(**options), models, None))


def batch(points, series=LOAD, timezone=None):
    return PointBatch([series], np.zeros(len(points), np.int64), points, timezone=timezone)


def story(events, kind):
    """Each alert of this kind, and each change of an incident that has had one."""
    return [
        "alert" if isinstance(event, Alert) else event.change
        for event in events
        if kind in (event.kinds if isinstance(event, Incident) else [event.kind])
    ]


def test_a_frozen_value_is_one_incident_that_lasts_until_it_moves(new_engine):
    values, engine = NOISE.copy(), new_engine()
    values[1000:1600] = values[999]
    points = points_of(values, MINUTE)
    frozen = engine.process(batch(points[:1600])).events
    assert story(frozen, "stuck") == ["alert", "opened"]
    assert (frozen[-1].severity, frozen[-1].kind) == ("warning", "stuck")
    (ended,) = engine.process(batch(points[1600:1601])).events
    assert (ended.change, "601 points" in ended.message) == ("resolved", True)


def test_a_silence_is_told_once_across_a_restart_and_ends_with_the_next_point(new_engine):
    engine, points = new_engine(), points_of(NOISE[:101], MINUTE)
    last = int(points["time"][99])
    engine.process(batch(points[:100]))
    assert not engine.report_silent(LOAD, last - MINUTE, last + HOUR).events
    assert story(engine.report_silent(LOAD, last, last + HOUR).events, "silent") == [
        "alert",
        "opened",
    ]
    again = new_engine()
    again.restore(engine.save())
    again.incidents = Incidents(engine.incidents.save())
    assert not OverdueWatch(again, last + HOUR).overdue(last + DAY)
    assert not again.report_silent(LOAD, last, last + 2 * HOUR).events
    assert story(again.process(batch(points[100:])).events, "silent") == ["resolved"]


def silences(engine, points, arrivals, until):
    """Push each point at its arrival, and give the times at which the series is called silent."""
    watch, found = OverdueWatch(engine, int(arrivals[0]) - 1), []
    step = int(np.median(np.diff(points["time"])))
    for now in range(int(arrivals[0]), until, step):
        if len(new := points[(now - step < arrivals) & (arrivals <= now)]):
            engine.process(batch(new))
        for entry in watch.overdue(now):
            watch.settle(entry)
            found.append(now)
    return found


@pytest.mark.parametrize(("lag", "every", "minutes"), [(0, 1, 4), (120, 1, 4), (0, 10, 21)])
def test_a_series_is_silent_only_once_it_has_stopped(new_engine, lag, every, minutes):
    points = points_of(NOISE[:60], MINUTE)
    arrivals = MONDAY + MINUTE * (lag + np.arange(60) // every * every + every - 1)
    found = silences(new_engine(), points, arrivals, int(arrivals[-1]) + HOUR)
    assert found == [arrivals[-1] + minutes * MINUTE]


def test_neither_a_weekend_nor_an_old_upload_is_a_silence(new_engine):
    days = np.flatnonzero(np.arange(56) % 7 < 5)
    points, engine = points_of(NOISE[:40], times=MONDAY + DAY * days), new_engine()
    assert silences(engine, points, points["time"], MONDAY + 9 * WEEK) == [MONDAY + 59 * DAY]
    assert engine.step_times(LOAD, ITSELF, np.array([1])) == [MONDAY + 8 * WEEK]
    late = np.full(40, MONDAY + 50 * WEEK)
    assert not silences(new_engine(), points, late, MONDAY + 52 * WEEK)


@pytest.mark.parametrize("given", ["option", "first batch", "later batch", "rebuilt"])
def test_seasons_follow_the_zone_however_it_is_given(new_engine, given):
    times = np.arange(MONDAY + 7 * WEEK, MONDAY + 14 * WEEK, HOUR)
    means = office(times, zone=ZoneInfo("Europe/Berlin"))
    points = points_of(np.random.default_rng(0).poisson(means), times=times)
    engine = new_engine(timezone="Europe/Berlin" if given == "option" else None)
    named = {"option": None, "later batch": 1}.get(given, 0)
    for k, part in enumerate(np.split(points[:900], [700])):
        engine.process(batch(part, timezone="Europe/Berlin" if k == named else None))
    if given == "rebuilt":
        saved, engine = engine.save(), new_engine(mask_anomalies=True)
        engine.restore(saved)
        engine.rebuild(engine.missing(), {LOAD: points[:900]})
    medians = engine.process(batch(points[900:])).scores.readings[ITSELF]["quantiles"][:, 3]
    assert np.abs(medians - means[900:]).max() < 100
