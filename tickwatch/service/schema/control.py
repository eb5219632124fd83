"""Rules, silences and the watchlist, as they are asked for, stored and served."""

from typing import Annotated, Literal, TypeAlias

import msgspec

from tickwatch.service.schema.events import Severity

MAX_RULES = 1000
MAX_SILENCES = 1000
MAX_WATCHLIST_CHANGES = 2000

Name: TypeAlias = Annotated[str, msgspec.Meta(min_length=1, max_length=200)]
Note: TypeAlias = Annotated[str, msgspec.Meta(max_length=500)]
Span: TypeAlias = Annotated[str, msgspec.Meta(max_length=40, examples=["90m", "2h", "1d"])]


class RuleRequest(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """Give one of `above`, `below`, or `change` (a signed share) with `within`."""

    series: Name
    above: float | None = None
    below: float | None = None
    change: float | None = None
    within: Span | None = None
    severity: Severity = "warning"
    note: Note = ""


class Backtest(msgspec.Struct, kw_only=True):
    """How many times a rule would have `fired` in the stored history, which begins at `since`."""

    fired: int
    last_fired: str | None
    since: str | None
    observations: int


class Rule(msgspec.Struct, kw_only=True):
    """A rule fires once, and is `armed` again when the series has moved clear of it.

    `origin` is `config` for a rule of the settings, which only they can remove. `chance` is that of
    firing within a day, where a forecast gives it. `history` is set in the reply that makes a rule.
    """

    id: str
    series: str
    above: float | None = None
    below: float | None = None
    change: float | None = None
    within: str | None = None
    severity: Severity = "warning"
    note: str = ""
    description: str = ""
    origin: str = "api"
    created: str = ""
    armed: bool = True
    last_fired: str | None = None
    chance: float | None = None
    history: Backtest | None = None


class SilenceRequest(
    msgspec.Struct, kw_only=True, forbid_unknown_fields=True, rename={"span": "for"}
):
    """Give at least one of `series`, `incident` and `target`. All that are given must match."""

    series: Annotated[list[Name], msgspec.Meta(max_length=100)] = []
    incident: Name | None = None
    target: Name | None = None
    span: Span
    note: Note = ""


class Silence(msgspec.Struct, kw_only=True):
    """From `starts` to `ends`, what matches is stored and marked, but not sent to targets."""

    id: str
    series: list[str] = []
    incident: str | None = None
    target: str | None = None
    note: str = ""
    starts: str
    ends: str


class Watched(msgspec.Struct, kw_only=True):
    """A symbol that is followed. `id` is `source:symbol`; `pending` means no bar has come yet."""

    id: str
    source: str
    symbol: str
    origin: Literal["settings", "added"] | str
    status: Literal["pending", "warming", "ready", "stale"] | str


class Watchlist(msgspec.Struct, kw_only=True):
    """`removed` has the ids that are not followed, even if the setting `SYMBOLS` selects them."""

    items: list[Watched]
    removed: list[str]
