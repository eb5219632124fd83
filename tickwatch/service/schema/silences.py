"""Which alerts and incidents the silences cover."""

from collections.abc import Collection, Iterable

from tickwatch.service.schema.control import Silence
from tickwatch.service.schema.events import Alert, Event
from tickwatch.service.schema.series import PRICE, matcher
from tickwatch.service.schema.times import parse_time


class Silences:
    """A silence covers what fits every one of its conditions. Times are Unix milliseconds."""

    def __init__(self, silences: Iterable[Silence] = ()) -> None:
        self._all = [(each, parse_time(each.ends), matcher(each.series)) for each in silences]

    def cover(self, event: Event, now: int, target: Collection[str] = ()) -> bool:
        """Whether an event is silenced for everyone, or for the target that has these names.

        An incident needs all of its prices covered, or all of its series if it has no price. So
        silencing one coin cannot hide a market's crash, nor silencing a volume the coin's own.
        """
        if isinstance(event, Alert):
            incident, series = event.incident, [event.series]
        else:
            prices = [each for each in event.series if each.endswith(f":{PRICE}")]
            incident, series = event.id, prices or event.series
        fitting = [
            fits
            for silence, ends, fits in self._all
            if now < ends
            and silence.incident in (None, incident)
            and (silence.target is None or silence.target in target)
        ]
        return bool(fitting) and all(any(fits(each) for fits in fitting) for each in series)

    def mark(self, events: Iterable[Event], now: int) -> None:
        """Set `silenced` on each event."""
        for event in events if self._all else ():
            event.silenced = self.cover(event, now)

    def quiet_until(self, target: Collection[str]) -> int:
        """The end of the silences that cover all that goes to a target; 0 if there are none."""
        ends = (
            ends
            for silence, ends, _ in self._all
            if silence.target in target and not (silence.series or silence.incident)
        )
        return max(ends, default=0)
