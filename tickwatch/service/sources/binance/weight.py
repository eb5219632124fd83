"""Binance's budget of request weight."""

import asyncio
from time import monotonic

from tickwatch.service.pacing import Pacer


class WeightLimiter:
    """Keeps REST within a share of the weight that Binance allows an IP address each minute.

    The exchange's own count, from the last reply, includes other programs on this address. Once
    the share is spent, one request at a time goes out to learn whether the count has been reset,
    so there is no need to know where the exchange's minute begins.
    """

    def __init__(self, *, share: float, probe_interval: float) -> None:
        self.limit = 1_200  # The lowest known, until exchangeInfo tells.
        self._share = share
        self._probe_interval = probe_interval
        self._used = 0
        self._counted_at = monotonic()
        self._gate = Pacer(0)
        self._queue = asyncio.Lock()

    async def spend(self, weight: int) -> None:
        async with self._queue:
            if monotonic() - self._counted_at > 60:  # A proxy may strip the header.
                self.observe(0)
            if self._used + weight > self._share * self.limit:
                self._gate.hold(self._probe_interval)
            await self._gate.wait()
            self._used += weight

    def observe(self, used: int) -> None:
        self._used, self._counted_at = used, monotonic()
