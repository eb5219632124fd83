"""A message to send: about an alert, a change of an incident, or the service itself."""

import hashlib
from dataclasses import dataclass
from typing import Any, Literal, Self, cast
from urllib.parse import quote

import msgspec

from tickwatch.service.schema.events import Alert, Event, Incident, Severity
from tickwatch.service.schema.series import PRICE
from tickwatch.service.schema.sources import CUSTOM, MARKET

Tone = Severity | Literal["over"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Notice:
    """Chat shows `title` and `text`; a webhook gets `type`, `time` and `data`.

    `id` is the same each time that the message is sent, so that a receiver can drop repeats.
    """

    id: str
    type: str
    time: str
    tone: Tone
    title: str
    text: str
    data: dict[str, Any]

    @classmethod
    def of(cls, event: Event, public_url: str | None = None) -> Self:
        """With `public_url`, the text ends in a link to the chart."""
        series: str | None
        if isinstance(event, Alert):
            name, kind, time, series = f"alert_{event.id}", "alert.raised", event.time, event.series
            title = event.title or f"{event.severity.capitalize()}: {event.series}"
            lines = [event.message, f"{event.severity.capitalize()}, {event.time}"]
        else:
            news = f"{event.change} {event.updated} {event.probability} {event.alert_count}"
            digest = hashlib.blake2b(news.encode(), digest_size=4).hexdigest()
            name, kind = f"incident_{event.id}_{digest}", f"incident.{event.change}"
            time, series = event.resolved or event.updated, _charted(event)
            title, *lines = _words(event)
        if public_url and series:
            lines.append(f"{public_url}/#/series/{quote(series, safe=':')}?at={time}")
        is_over = isinstance(event, Incident) and event.status != "open"
        return cls(
            id=name,
            type=kind,
            time=time,
            tone="over" if is_over else cast(Severity, event.severity),
            title=title,
            text="\n".join(lines),
            data=msgspec.to_builtins(event),
        )

    @classmethod
    def about_service(
        cls, kind: str, key: str, time: str, tone: Tone, title: str, text: str
    ) -> Self:
        name = hashlib.blake2b(f"{kind} {key}".encode(), digest_size=8).hexdigest()
        data = {"message": f"{title}. {text}".strip()}
        return cls(
            id=f"service_{name}", type=kind, time=time, tone=tone, title=title, text=text, data=data
        )


def _words(incident: Incident) -> tuple[str, ...]:
    """A title and the lines of a text. The end of an incident never repeats its alarm."""
    source, _, name = (incident.subject or f"{MARKET}:the market").partition(":")
    subject = name if source in (MARKET, CUSTOM) else f"{source} {name}"
    severity = incident.severity.capitalize()
    if incident.status == "open":
        state = severity if incident.change == "opened" else f"Now {incident.severity}"
        footer = f"{severity}. Incident {incident.id}, opened {incident.opened}."
        return incident.title or f"{state}: {subject}", incident.message, footer
    if incident.merged_into:
        return (
            f"{subject} joins the market-wide incident",
            f"Incident {incident.id} goes on as part of {incident.merged_into}.",
        )
    quiet = f"No alert since {incident.updated}."
    return (
        # A depeg also ends when the peg is given up, and that is no all-clear.
        ("" if incident.kind == "depeg" else "Resolved: ") + (incident.title or subject),
        incident.message if incident.title else quiet,
        f"Incident {incident.id}, opened {incident.opened}.",
    )


def _charted(incident: Incident) -> str | None:
    """The series to show: the price that went furthest, or else the first."""
    endings = tuple(f":{leader.symbol}:{PRICE}" for leader in incident.leaders[:1])
    return min(incident.series, key=lambda series: not series.endswith(endings), default=None)
