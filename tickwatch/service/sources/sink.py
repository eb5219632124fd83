"""What a live feed needs from the rest of the service."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

import msgspec

from tickwatch.service.schema.ticks import CandleBatch, PointBatch, Positioning


class FeedStatus(msgspec.Struct, frozen=True, kw_only=True):
    """A feed's own account of itself. A feed reports on every change, and about once a second."""

    name: str
    state: Literal["connecting", "warming", "catching_up", "live", "down"]
    detail: str = ""  # For people: the cause and, where there is one, the remedy.
    clock: int | None = None  # The source's time, in Unix milliseconds.
    progress: float | None = None  # From 0 to 1, while warming or catching up.
    reconnects: int = 0


class Choices(NamedTuple):
    """The symbols of one venue that users have added to the watchlist, and removed from it."""

    added: frozenset[str] = frozenset()
    removed: frozenset[str] = frozenset()


class Feed(Protocol):
    async def run(self) -> None:
        """Write ticks to the sink until cancelled."""


class TickSink(Protocol):
    """The tick log, as a feed sees it. Calls wait out a store that is slow or away."""

    async def enroll(self, symbols: Sequence[str], now: int) -> Mapping[str, int]:
        """Declare the symbols followed; return the time of each one's last stored bar, if any.

        Bars that closed before a symbol's first enrolment count as warm-up. A chain's feed
        declares series ids, and gets the `order` of each one's last stored point.
        """

    async def append(self, batch: CandleBatch | PointBatch) -> None:
        """Store a batch durably."""

    async def enroll_readings(self, series: Sequence[str], now: int) -> Mapping[str, int]:
        """As `enroll`, for the ids of a venue's series that come as points."""

    async def add_evidence(self, positions: Sequence[Positioning]) -> None:
        """Offer these to the incidents that their coins are in."""

    async def prime(self, hours: CandleBatch) -> None:
        """Store symbols' past hourly candles, for the stages that need weeks to warm up."""

    async def choices(self, known: Choices | None = None) -> Choices:
        """The user's changes to this venue's symbols, as soon as they differ from `known`."""

    async def in_incidents(self) -> frozenset[str]:
        """This venue's symbols that are part of an open incident."""

    async def report(self, status: FeedStatus | None) -> None:
        """Publish the feed's status; None withdraws it. Never waits long and never raises."""


FeedMaker: TypeAlias = Callable[[TickSink], Feed]
