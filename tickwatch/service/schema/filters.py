"""Which alerts and incidents a reader wants."""

from collections.abc import Collection, Sequence

from tickwatch.service.schema.events import RANKS, Alert, Direction, Event, Severity
from tickwatch.service.schema.series import matcher


class EventFilter:
    """Called with an alert or an incident, says whether it passes every filter.

    An empty list allows all, and `severity` is a minimum. An incident passes `series` and
    `detectors` if any one of its own does.
    """

    def __init__(
        self,
        *,
        series: Sequence[str] = (),
        detectors: Collection[str] = (),
        kinds: Collection[str] = (),
        symbols: Collection[str] = (),
        direction: Direction | None = None,
        severity: Severity = "info",
        types: Collection[str] = (),
        backfilled: bool = True,
    ) -> None:
        self._fits_series = matcher(series)
        self._detectors, self._direction = frozenset(detectors), direction
        self._kinds, self._fits_symbol = frozenset(kinds), matcher(list(symbols))
        self._least, self._backfilled = RANKS[severity], backfilled
        self._alerts = not types or "alert" in types
        self._incidents = not types or "incident" in types

    def __call__(self, event: Event) -> bool:
        if (
            RANKS[event.severity] < self._least
            or (event.backfilled and not self._backfilled)
            or (self._direction and event.direction != self._direction)
        ):
            return False
        if isinstance(event, Alert):
            return (
                self._alerts
                and (not self._detectors or event.detector in self._detectors)
                and (not self._kinds or event.kind in self._kinds)
                and self._fits(event.series)
            )
        return (
            self._incidents
            and not (self._detectors and self._detectors.isdisjoint(event.detectors))
            and not (self._kinds and self._kinds.isdisjoint(event.kinds))
            and any(map(self._fits, event.series))
        )

    def _fits(self, series: str) -> bool:
        return self._fits_series(series) and self._fits_symbol(series)
