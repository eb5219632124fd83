from tickwatch.service.notify.notice import Notice
from tickwatch.service.notify.routing import Router
from tickwatch.service.schema.events import Alert, Band
from tickwatch.service.schema.target import Target

TIME = "2024-01-09T21:25:00Z"


def alert(name, **fields):
    usual = {
        "time": TIME,
        "series": "custom:a:value",
        "detector": "lookout",
        "severity": "warning",
        "direction": "up",
        "value": 9.0,
        "expected": Band(0, 1, 2),
        "probability": 5e-5,
        "return_period_s": 1,
        "backfilled": False,
        "message": name,
    }
    return Alert(id=name, **{**usual, **fields})


def router(**fields):
    return Router(Target(url="json://127.0.0.1", send="alerts", **fields))


def test_filters_and_the_warm_up_hold_events_back():
    events = [
        alert("wanted"),
        alert("mild", severity="info"),
        alert("other", series="custom:b:value"),
        alert("old", backfilled=True),
    ]
    messages = router(series="custom:a:*").messages
    assert [notice.id for event in events for notice in messages(event)] == ["alert_wanted"]


def test_a_repeat_is_dropped_only_once_the_first_is_done_with():
    routing = router()
    (notice,) = routing.messages(alert("a"))
    assert routing.messages(alert("a")) == [notice]
    routing.record(notice)
    assert routing.messages(alert("a")) == []


def test_a_target_without_feeds_still_hears_of_a_gap():
    silent, gap = (
        Notice.about_service(kind, "", TIME, "warning", "", "") for kind in ("feed.silent", "gap")
    )
    assert router().messages(silent) == [silent]
    assert router(feeds=False).messages(silent) == []
    assert router(feeds=False).messages(gap) == [gap]
