"""Alerts and incidents, as they are stored, served and written to files.

A field lists the values that it has today, and takes any text, so that a client outlives them.
"""

from typing import Literal, TypeAlias, get_args

import msgspec

Severity: TypeAlias = Literal["info", "warning", "critical"]
DetectorName: TypeAlias = Literal["lookout", "scusum", "afca"]
Kind: TypeAlias = Literal[
    "sudden",
    "sustained",
    "own_move",
    "large_move",
    "wick",
    "pump",
    "depeg",
    "stuck",
    "silent",
    "rule",
    "venue_gap",
]
Direction: TypeAlias = Literal["up", "down"]
Change: TypeAlias = Literal["opened", "escalated", "resolved", "merged"]

SEVERITIES: tuple[Severity, ...] = get_args(Severity)
# 0 is no alert.
RANKS: dict[str, int] = {severity: rank for rank, severity in enumerate(SEVERITIES, 1)}
INFO, WARNING, CRITICAL = RANKS.values()
# The kind of an event that was stored before events had one.
FIRST_KINDS = {"lookout": "sudden", "scusum": "sustained", "afca": "own_move"}
# The kinds that say only how far a value went, and so are told together as one move.
MOVE_KINDS = frozenset({*FIRST_KINDS.values(), "large_move", "wick"})
_LARGEST_CHANGE = 1e100


class Band(msgspec.Struct, frozen=True):
    """The 5%, 50% and 95% quantiles of a forecast."""

    low: float
    median: float
    high: float


class Move(msgspec.Struct, frozen=True, rename={"origin": "from"}):
    """A price's way from `since` on. `change` is a signed share."""

    since: str
    origin: float
    to: float
    change: float

    @staticmethod
    def change_of(origin: float, to: float) -> float:
        return min(to / origin - 1, _LARGEST_CHANGE)


class Alert(msgspec.Struct, kw_only=True, tag="alert"):
    """One detector's finding on one series."""

    id: str
    cursor: str | None = None
    time: str
    series: str
    detector: DetectorName | str
    severity: Severity | str
    direction: Direction | str
    value: float
    expected: Band
    probability: float
    return_period_s: int
    incident: str = ""
    backfilled: bool
    message: str
    title: str = ""
    kind: Kind | str = ""
    move: Move | None = None
    rule: str | None = None
    silenced: bool = False

    def __post_init__(self) -> None:
        self.kind = self.kind or FIRST_KINDS.get(self.detector, self.detector)


class Leader(msgspec.Struct, frozen=True):
    """A coin and its move during an incident, as a share of its price before."""

    symbol: str
    move: float


class Incident(msgspec.Struct, kw_only=True, tag="incident"):
    """Related alerts. `change` says why a message was sent, and is null elsewhere.

    `kind`, `direction` and `move` are those of what `message` tells. `kinds` has every alert's.
    """

    id: str
    cursor: str | None = None
    change: Change | str | None = None
    status: Literal["open", "resolved", "merged"] | str
    scope: Literal["market", "single"] | str
    subject: str | None
    severity: Severity | str
    direction: Direction | str
    probability: float
    opened: str
    updated: str
    resolved: str | None = None
    series: list[str]
    detectors: list[DetectorName | str]
    alert_count: int
    own_move: bool
    leaders: list[Leader]
    absorbed: list[str]
    merged_into: str | None = None
    backfilled: bool
    message: str
    title: str = ""
    kind: Kind | str = ""
    kinds: list[str] = []
    move: Move | None = None
    silenced: bool = False

    def __post_init__(self) -> None:
        if not self.kinds:
            self.kinds = [FIRST_KINDS.get(detector, detector) for detector in self.detectors]
        self.kind = self.kind or (self.kinds[-1] if self.kinds else "")


Event: TypeAlias = Alert | Incident


class Heartbeat(msgspec.Struct, kw_only=True, tag="heartbeat"):
    """Nothing that the subscriber wants lies between its last message and `cursor`."""

    cursor: str


class Gap(msgspec.Struct, kw_only=True, tag="gap"):
    """Events before `cursor` that the subscriber has not seen may be gone."""

    cursor: str
    message: str = "Some alerts before this point are no longer stored."


Message: TypeAlias = Alert | Incident | Heartbeat | Gap
