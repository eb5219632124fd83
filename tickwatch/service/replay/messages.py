"""`replay --messages`: what a notification target would have been sent."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from tickwatch.service.engine.engine import Outcome
from tickwatch.service.notify.budget import Budget
from tickwatch.service.notify.notice import Notice
from tickwatch.service.notify.routing import Router
from tickwatch.service.replay.outputs import staged
from tickwatch.service.schema.target import Target
from tickwatch.service.schema.times import parse_time

DEFAULT_TARGET = Target.model_validate("replay://")


class Messages:
    """Takes events through the service's own router and budget, on the bars' time."""

    def __init__(self, target: Target, public_url: str | None = None) -> None:
        self._target, self._router = target, Router(target, public_url)
        self._routed: list[Notice] = []

    def observe(self, outcome: Outcome) -> None:
        for event in outcome.events:
            for notice in self._router.messages(event):
                self._routed.append(notice)
                self._router.record(notice)

    def sent(self) -> Iterator[Notice]:
        """The messages in order. The last digest may be due after the last bar."""
        budget = Budget(self._target)
        # Tables and candles of other intervals are played one after another, but share the budget.
        for notice in sorted(self._routed, key=lambda notice: parse_time(notice.time)):
            now = parse_time(notice.time)
            if digest := budget.take_digest(now):
                yield digest
            if budget.admit(notice, now):
                yield notice
        if digest := budget.take_digest(budget.digest_due or 0):
            yield digest


@contextmanager
def messages_file(path: Path, target: Target, public_url: str | None = None) -> Iterator[Messages]:
    with staged(path) as scratch:
        yield (messages := Messages(target, public_url))
        scratch.write_bytes(msgspec.json.Encoder().encode_lines(map(_line, messages.sent())))


def _line(notice: Notice) -> dict[str, Any]:
    event = notice.data
    return {
        "time": notice.time,
        "type": notice.type,
        "severity": event.get("severity", notice.tone),
        "direction": event.get("direction"),
        "kind": event.get("kind"),
        "incident": event.get("incident", event.get("id")),
        "title": notice.title,
        "body": notice.text,
    }
