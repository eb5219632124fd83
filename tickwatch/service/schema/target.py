"""One place to notify, as the settings describe it."""

import hashlib
import json
import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.events import DetectorName, Direction, Kind, Severity
from tickwatch.service.schema.filters import EventFilter
from tickwatch.service.schema.series import matcher

# A URL may hold commas of its own.
_NEXT_URL = re.compile(r",\s*(?=[a-zA-Z][\w+.-]*://)")

DEFAULT_BUDGET = 8


class Target(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    url: SecretStr
    name: str | None = None
    secret: SecretStr | None = None
    send: Literal["incidents", "alerts"] = "incidents"
    series: list[str] = []
    detectors: list[DetectorName] = []
    kinds: list[Kind] = []
    severity: Severity = "warning"
    direction: Direction | None = None
    feeds: bool = True
    budget: Annotated[int, Field(ge=0, le=100_000)] | Literal["unlimited"] | None = None
    digest_hours: float = Field(default=4, gt=0, le=168)

    @model_validator(mode="before")
    @classmethod
    def _from_bare_url(cls, value: Any) -> Any:
        return {"url": value.strip()} if isinstance(value, str) else value

    @field_validator("series", "detectors", "kinds", mode="before")
    @classmethod
    def _from_commas(cls, value: Any) -> Any:
        return [item.strip() for item in value.split(",")] if isinstance(value, str) else value

    @field_validator("series")
    @classmethod
    def _within_limits(cls, patterns: list[str]) -> list[str]:
        try:
            matcher(patterns)
        except InputError as error:
            raise ValueError(str(error).removeprefix("series: ")) from None
        return patterns

    @property
    def id(self) -> str:
        """The key of its place in Redis. With a `name`, it stays the same when the URL changes."""
        identity = self.name or self.url.get_secret_value()
        return hashlib.blake2b(identity.encode(), digest_size=8).hexdigest()

    @property
    def label(self) -> str:
        """Its name in logs and metrics. It leaves out even the host, which can be a token."""
        scheme, found, _ = self.url.get_secret_value().partition("://")
        return self.name or f"{scheme if found else 'target'}-{self.id[:6]}"

    @property
    def messages_a_day(self) -> int | None:
        """Its budget, or None for no limit. One that asks for every alert has none unless set."""
        if self.budget is None:
            return DEFAULT_BUDGET if self.send == "incidents" else None
        return None if self.budget == "unlimited" else self.budget

    def event_filter(self) -> EventFilter:
        return EventFilter(
            series=self.series,
            detectors=self.detectors,
            kinds=self.kinds,
            direction=self.direction,
            severity=self.severity,
            types=[self.send.removesuffix("s")],
        )


def split_targets(value: Any) -> Any:
    """The targets in a variable, which holds comma-separated URLs or a JSON list."""
    if not isinstance(value, str):
        return value
    return json.loads(value) if value.lstrip().startswith("[") else _NEXT_URL.split(value)
