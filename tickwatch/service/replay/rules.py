"""The rules of the settings, tried on the series of a replay."""

from collections import Counter
from collections.abc import Iterator, Sequence

from tickwatch.service.engine.engine import Engine, Outcome
from tickwatch.service.schema.conditions import make_rule
from tickwatch.service.schema.control import Rule, RuleRequest
from tickwatch.service.schema.events import Alert
from tickwatch.service.schema.names import find_series, nearest_series
from tickwatch.service.schema.series import metrics_of, series_id
from tickwatch.service.schema.ticks import Batch


class ReplayRules:
    """Gives each rule to its series' engine when the series appears, and counts its alerts.

    A rule is not spent on the warm-up before `start`.
    """

    def __init__(self, requests: Sequence[RuleRequest], start: int | None = None) -> None:
        self._requests, self._start = requests, start
        self._rules: dict[int, Rule] = {}
        self._series: set[str] = set()
        self._fired = Counter[str | None]()

    def attach(self, engine: Engine, batch: Batch) -> None:
        """Call this before the engine gets the batch."""
        if not self._requests:
            return
        engine.rules.start = self._start
        new = (owner for owner in batch.owner_ids if owner not in engine)
        if not (ids := {series_id(owner, metric) for owner in new for metric in metrics_of(owner)}):
            return
        self._series |= ids
        for number, request in enumerate(self._requests):
            if (series := find_series(request.series, self._series)) and series in ids:
                self._rules[number] = make_rule(request, series)
                engine.rules.add(self._rules[number])

    def observe(self, outcome: Outcome) -> None:
        self._fired.update(event.rule for event in outcome.events if isinstance(event, Alert))

    def lines(self) -> Iterator[str]:
        """A line about each rule, for the summary."""
        for number, request in enumerate(self._requests):
            if rule := self._rules.get(number):
                count = self._fired[rule.id]
                yield f"Rule: {rule.description} fired {count:,} time{'s' * (count != 1)}."
            else:
                hint = nearest_series(request.series, self._series)
                yield f"Rule: no series matches {request.series!r}.{hint}"
