"""The clock, the server and the sites, put together."""

from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from math import isfinite
from pkgutil import resolve_name
from typing import Self

from tickwatch.detectors._kernel import Records
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.sources import MARKET, SOURCES, VENUES
from tickwatch.service.schema.ticks import Candles
from tickwatch.service.schema.times import iso
from tickwatch.service.simulator.chains import mempool, rpc
from tickwatch.service.simulator.chains.node import Node
from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import Site, listen
from tickwatch.service.simulator.venue.exchange import Exchange
from tickwatch.service.simulator.venue.limits import Limits
from tickwatch.service.simulator.venue.market import Market

# The clock runs this far past the last close, so that a client's deadline for it can pass.
_TAIL = 8_000


def exchange_of(venue: str) -> type[Exchange]:
    """A venue's simulator, from the registry of sources."""
    path = f"{__package__}.{SOURCES[venue].simulator}"
    exchange: type[Exchange] = resolve_name(path)
    return exchange


class Simulator:
    """Plays candles and blocks from `start` on. Earlier ones are history, served on request.

    `hours` are hourly candles from before the minutes begin. Both they and `candles` are the
    default venue's, as are `faults`, `traffic` and `limits`. `venues` has other venues' candles.
    """

    def __init__(
        self,
        candles: Sequence[Candles],
        *,
        start: int,
        speed: float,
        venues: Mapping[str, Sequence[Candles]] | None = None,
        hours: Sequence[Candles] = (),
        blocks: Mapping[str, Records] | None = None,
        host: str = "127.0.0.1",
        port: int = 0,
        paused: bool = False,
        limits: Limits | None = None,
    ) -> None:
        blocks = blocks or {}
        markets = {name: Market(own) for name, own in (venues or {}).items()}
        if candles or not (blocks or markets):
            markets = {MARKET: Market(candles, hours), **markets}
        ends = [market.end for market in markets.values()]
        end = max(ends or [int(rows["time"].max()) for rows in blocks.values()])
        if not (isfinite(speed) and speed > 0):
            raise InputError(f"The speed must be a number above 0, not {speed:g}.")
        if start > end:
            raise InputError(f"The start, {iso(start)}, is after the data ends: {iso(end)}.")
        self.clock = Clock(start=start, end=end + _TAIL, speed=speed)
        self.symbols = [part.symbol for part in candles]
        self.nodes = {chain: Node(rows, self.clock) for chain, rows in blocks.items()}
        self.sites: dict[str, Site] = {
            chain: mempool.Mempool(node) if chain == "bitcoin" else rpc.EthereumRpc(node)
            for chain, node in self.nodes.items()
        }
        self.exchanges = {
            name: exchange_of(name)(market, self.clock, limits if name == MARKET else None)
            for name, market in markets.items()
        }
        # The default venue comes last, since it takes any websocket under /ws/.
        self.sites |= reversed(self.exchanges.items())
        if exchange := self.exchanges.get(MARKET):
            self.faults, self.traffic = exchange.faults, exchange.traffic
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

    @property
    def watchlist(self) -> list[str]:
        """Every venue's symbols, as the `SYMBOLS` setting names them."""
        return [
            symbol if name == MARKET else f"{name}:{symbol}"
            for name, exchange in self.exchanges.items()
            for symbol in exchange.market.pairs
        ]

    @property
    def settings(self) -> dict[str, str]:
        """The settings that point a service at this simulator, and at nothing else."""
        return {
            **self._addresses_of([MARKET]),
            "symbols": ",".join(self.watchlist) or "none",
            "bitcoin_ws_url": self.ws_url + mempool.PATH,
            "bitcoin_rest_url": self.rest_url,
            "ethereum_ws_url": self.ws_url + rpc.PATH,
            "chains": ",".join(self.nodes) or "none",
            **self._addresses_of(VENUES),
        }

    def _addresses_of(self, venues: Sequence[str]) -> dict[str, str]:
        return {
            f"{name.replace('-', '_')}_{kind}_url": url
            for name in venues
            for kind, url in (("ws", self.ws_url), ("rest", self.rest_url))
        }

    async def finished(self) -> None:
        """Wait for the data to end. The server goes on answering, on a stopped clock."""
        await self.clock.wait_until(self.clock.end)

    async def __aenter__(self) -> Self:
        server = listen(list(self.sites.values()), self._host, self._port)
        self._port = await self._exits.enter_async_context(server)
        if not self._starts_paused:
            self.clock.resume()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._exits.aclose()

    @property
    def _address(self) -> str:
        return f"[{self._host}]:{self._port}" if ":" in self._host else f"{self._host}:{self._port}"
