"""The rules that an exchange enforces, and a record of how clients fared against them."""

from collections import Counter
from dataclasses import dataclass, field
from math import ceil
from time import monotonic

from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.simulator.clock import Clock


@dataclass(frozen=True, kw_only=True)
class Limits:
    """By default Binance spot's values. Spans are seconds on the host's clock, at any speed."""

    weight: int = 6_000
    weight_window: float = 60.0
    requests_before_ban: int = 20  # Made after a 429, in the same window.
    ban: float = 120.0
    messages_per_second: int = 5
    streams: int = 1_024
    message_bytes: int = 4_088
    ping_interval: float = 20.0
    pong_timeout: float = 60.0
    connection_lifetime: float = 24 * 3600.0


@dataclass
class Traffic:
    """Counts for tests to assert on."""

    requests: Counter[str] = field(default_factory=Counter)  # By path, handshakes included.
    statuses: Counter[int] = field(default_factory=Counter)
    connections: int = 0
    expulsions: Counter[str] = field(default_factory=Counter)  # By the rule that was broken.


class WeightMeter:
    """Request weight, counted for all clients together as they share one address."""

    def __init__(self, limits: Limits, clock: Clock) -> None:
        self.used = 0
        self._limits = limits
        self._clock = clock
        self._minute = -1
        self._window_ends = 0.0
        self._refused = 0
        self._banned_until = 0.0

    def charge(self, weight: int) -> tuple[int, int] | None:
        """None if the request may go on; otherwise a status and its Retry-After."""
        moment, minute = monotonic(), self._clock.now() // MINUTE
        # The host's clock counts too, or a paused simulation would never forgive.
        if minute != self._minute or moment >= self._window_ends:
            self._minute, self._window_ends = minute, moment + self._limits.weight_window
            self.used = self._refused = 0
        self.used += weight
        if self.used > self._limits.weight:
            self._refused += 1
            if self._refused == self._limits.requests_before_ban + 2:
                self._banned_until = moment + self._limits.ban
        if moment < self._banned_until:
            return 418, ceil(self._banned_until - moment)
        return (429, ceil(self._window_ends - moment)) if self._refused else None
