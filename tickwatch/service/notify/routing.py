"""Which events become which messages for a target. No I/O and no clock, so replay can use it."""

from tickwatch.service.notify.notice import Notice
from tickwatch.service.schema.events import Event
from tickwatch.service.schema.target import Target

_REMEMBERED = 1000


class Router:
    """Takes each event through three steps: route, mute and dedupe.

    `messages` changes nothing, so an event may be offered again after a failure. Call `record`
    for each message once it is done with.
    """

    def __init__(self, target: Target, public_url: str | None = None) -> None:
        self._public_url = public_url
        self._target, self._fits = target, target.event_filter()
        self._fits_rule = target.model_copy(update={"send": "alerts"}).event_filter()
        self._recent: dict[str, None] = {}

    def messages(self, event: Event | Notice) -> list[Notice]:
        """What to send for an alert, a change of an incident, or a notice about the service."""
        if not self._is_routed(event) or self._is_muted(event):
            return []
        notice = event if isinstance(event, Notice) else Notice.of(event, self._public_url)
        return [] if self._is_duplicate(notice) else [notice]

    def record(self, notice: Notice) -> None:
        """Remember that a message was sent or given up, so that a repeat of it is dropped."""
        self._recent[notice.id] = None
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]

    def _is_routed(self, event: Event | Notice) -> bool:
        if isinstance(event, Notice):
            return self._target.feeds or event.type == "gap"
        # A rule's alert joins no incident, so a target of incidents gets the alert itself.
        return self._fits_rule(event) if event.kind == "rule" else self._fits(event)

    def _is_muted(self, event: Event | Notice) -> bool:
        return not isinstance(event, Notice) and (event.backfilled or event.silenced)

    def _is_duplicate(self, notice: Notice) -> bool:
        return notice.id in self._recent
