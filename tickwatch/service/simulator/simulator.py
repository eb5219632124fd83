"""The clock, the server and the sites, put together."""

from collections.abc import Sequence
from contextlib import AsyncExitStack
from math import isfinite
from typing import Self

from tickwatch.service.errors import InputError
from tickwatch.service.simulator.binance.exchange import Exchange
from tickwatch.service.simulator.binance.limits import Limits
from tickwatch.service.simulator.binance.market import Market
from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import listen
from tickwatch.service.ticks import Candles
from tickwatch.service.times import iso

# The clock runs this far past the last close, so that a client's deadline for it can pass.
_TAIL = 8_000


class Simulator:
    """Plays candles from `start` on. Those before it are history, which only REST serves."""

    def __init__(
        self,
        candles: Sequence[Candles],
        *,
        start: int,
        speed: float,
        host: str = "127.0.0.1",
        port: int = 0,
        paused: bool = False,
        limits: Limits | None = None,
    ) -> None:
        market = Market(candles)
        if not (isfinite(speed) and speed > 0):
            raise InputError(f"The speed must be a number above 0, not {speed:g}.")
        if start > market.end:
            raise InputError(f"The start, {iso(start)}, is after the data ends: {iso(market.end)}.")
        self.clock = Clock(start=start, end=market.end + _TAIL, speed=speed)
        self._exchange = Exchange(market, self.clock, limits or Limits())
        self.faults = self._exchange.faults
        self.traffic = self._exchange.traffic
        self._host = host
        self._port = port
        self._starts_paused = paused
        self._exits = AsyncExitStack()

    @property
    def ws_url(self) -> str:
        return f"ws://{self._address}"

    @property
    def rest_url(self) -> str:
        return f"http://{self._address}"

    async def finished(self) -> None:
        """Wait for the data to end. The server goes on answering, on a stopped clock."""
        await self.clock.wait_until(self.clock.end)

    async def __aenter__(self) -> Self:
        server = listen([self._exchange], self._host, self._port)
        self._port = await self._exits.enter_async_context(server)
        if not self._starts_paused:
            self.clock.resume()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._exits.aclose()

    @property
    def _address(self) -> str:
        return f"[{self._host}]:{self._port}" if ":" in self._host else f"{self._host}:{self._port}"
