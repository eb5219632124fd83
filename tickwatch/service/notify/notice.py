"""A message to send: about an alert, a change of an incident, or the service itself."""

import hashlib
from dataclasses import dataclass
from typing import Any, Literal, Self

import msgspec

from tickwatch.service.schema.events import Alert, Event, Severity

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
    def of(cls, event: Event) -> Self:
        data = msgspec.to_builtins(event)
        if isinstance(event, Alert):
            return cls(
                id=f"alert_{event.id}",
                type="alert.raised",
                time=event.time,
                tone=event.severity,
                title=f"{event.severity.capitalize()}: {event.series}",
                text=f"{event.message}\n{event.time}",
                data=data,
            )
        news = f"{event.change} {event.updated} {event.probability} {event.alert_count}"
        subject = (event.subject or ":the market").partition(":")[2]
        if event.subject and not event.subject.startswith(("binance:", "custom:")):
            subject = event.subject.replace(":", " ")
        state = {
            "opened": event.severity.capitalize(),
            "escalated": f"Now {event.severity}",
            "merged": "Joined the market-wide incident",
        }.get(str(event.change), "Resolved")
        return cls(
            id=f"incident_{event.id}_{hashlib.blake2b(news.encode(), digest_size=4).hexdigest()}",
            type=f"incident.{event.change}",
            time=event.resolved or event.updated,
            tone=event.severity if event.status == "open" else "over",
            title=f"{state}: {subject}",
            text=f"{event.message}\nSince {event.opened}. Incident {event.id}.",
            data=data,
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
