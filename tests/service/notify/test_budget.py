import pytest
from pydantic import ValidationError

from tickwatch.service.notify.budget import Budget
from tickwatch.service.notify.notice import Notice
from tickwatch.service.schema.target import Target
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE

TIME = "2024-01-09T21:25:00Z"


def target(**fields):
    return Target(url="json://127.0.0.1", **fields)


def message(name, change="opened", tone="warning"):
    return Notice(
        id=f"{name} {change} {tone}",
        type=f"incident.{change}",
        time=TIME,
        tone="over" if change == "resolved" else tone,
        title=f"{name} {change}",
        text="",
        data={"id": name},
    )


def passing(budget, count, now=0):
    return sum(budget.admit(message(f"{now}-{k}"), now) for k in range(count))


def test_half_a_days_budget_goes_at_once_and_comes_back_evenly():
    budget = Budget(target(budget=12))
    assert [passing(budget, 20, hours * HOUR) for hours in (0, 1, 2, 6, 100)] == [6, 0, 1, 2, 6]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, 4),
        ({"budget": 0}, 0),
        ({"budget": 1}, 1),
        ({"budget": "unlimited"}, 50),
        ({"send": "alerts"}, 50),
        ({"send": "alerts", "budget": 14}, 7),
    ],
)
def test_the_setting(fields, expected):
    assert passing(Budget(target(**fields)), 50) == expected


@pytest.mark.parametrize("fields", [{"budget": -1}, {"budget": "many"}, {"digest_hours": 0}])
def test_a_bad_setting_is_named(fields):
    with pytest.raises(ValidationError, match=next(iter(fields))):
        target(**fields)


def test_a_critical_uses_the_part_of_a_token_that_has_come_back():
    budget = Budget(target(budget=12))
    passing(budget, 6)
    assert budget.admit(message("a", tone="critical"), HOUR)
    assert [passing(budget, 1, hours * HOUR) for hours in (2, 3)] == [0, 1]


def test_criticals_and_the_services_notices_always_pass_and_leave_no_debt():
    budget = Budget(target(budget=12))
    assert all(budget.admit(message(k, tone="critical"), 0) for k in range(50))
    assert budget.admit(Notice.about_service("feed.silent", "", TIME, "warning", "", ""), 0)
    assert (passing(budget, 5), passing(budget, 5, 2 * HOUR)) == (0, 1)


def test_the_digest_has_a_line_for_each_incident_and_every_message():
    budget = Budget(target(budget=0))
    held = [message("a"), message("b"), message("a", "escalated"), message("b", "resolved")]
    assert not any(budget.admit(each, k * MINUTE) for k, each in enumerate([*held, held[0]]))
    budget = Budget(target(budget=0), budget.save())
    assert budget.take_digest(4 * HOUR - 1) is None
    digest = budget.take_digest(DAY)
    assert (digest.title, digest.time) == ("Digest of 2 incidents", "1970-01-01T04:00:00Z")
    assert digest.text.splitlines()[:2] == ["21:25 a escalated", "21:25 b opened (over)"]
    assert [each["type"] for each in digest.data["messages"]] == [each.type for each in held]
    assert budget.digest_due is None


def test_an_incident_that_turns_critical_leaves_the_digest_and_gets_its_all_clear():
    budget = Budget(target(budget=0))
    story = [message("a"), message("a", "escalated", "critical"), message("a", "resolved")]
    assert [budget.admit(each, 0) for each in story] == [False, True, True]
    assert budget.digest_due is None


def test_an_all_clear_goes_the_way_that_its_incident_did():
    budget = Budget(target(budget=1))
    assert [budget.admit(message(name), 0) for name in ("sent", "held")] == [True, False]
    assert not budget.admit(message("sent", "escalated"), 0)
    budget.take_digest(DAY)
    ends = [message(name, "resolved") for name in ("sent", "held", "from before the budget")]
    assert [budget.admit(each, DAY) for each in ends] == [True, False, True]


def test_a_full_digest_goes_early_and_stays_readable():
    budget = Budget(target(budget=0))
    passing(budget, 100)
    digest = budget.take_digest(0)
    assert len(digest.data["messages"]) == 100
    assert digest.text.splitlines()[15] == "And 85 more."


def test_a_clock_set_back_does_not_silence_a_target():
    budget = Budget(target(budget=12))
    passing(budget, 6, 100 * DAY)
    assert (passing(budget, 5), passing(budget, 5, 2 * HOUR)) == (0, 1)
