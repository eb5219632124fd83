"""Binance as a site on the simulator's server."""

from tickwatch.service.simulator.binance import wire
from tickwatch.service.simulator.binance.faults import Failure, Faults
from tickwatch.service.simulator.binance.limits import Limits, Traffic
from tickwatch.service.simulator.binance.market import Market
from tickwatch.service.simulator.binance.rest import RestApi
from tickwatch.service.simulator.binance.stream import Stream
from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import Answer, Call, Socket


class Exchange:
    def __init__(self, market: Market, clock: Clock, limits: Limits) -> None:
        self._market = market
        self._clock = clock
        self._limits = limits
        self._streams: set[Stream] = set()
        self.traffic = Traffic()
        self.faults = Faults(market, clock, self._streams)
        self._rest = RestApi(market, clock, limits, self.faults)

    def owns(self, call: Call) -> bool:
        if call.is_websocket:
            return call.path in ("/ws", "/stream") or call.path.startswith("/ws/")
        return call.path.startswith("/api/v3/")

    async def answer(self, call: Call, socket: Socket) -> Answer | None:
        self.traffic.requests[call.path] += 1
        if failure := self.faults.take_failure(call):
            answer = await _fail(failure, socket)
        elif call.is_websocket:
            return None
        else:
            answer = self._rest.answer(call)
        self.traffic.statuses[answer.status] += 1
        return answer

    async def converse(self, call: Call, socket: Socket) -> None:
        self.traffic.connections += 1
        stream = Stream(
            call,
            socket,
            market=self._market,
            clock=self._clock,
            limits=self._limits,
            faults=self.faults,
            traffic=self.traffic,
        )
        self._streams.add(stream)
        try:
            await stream.run()
        finally:
            self._streams.remove(stream)


async def _fail(failure: Failure, socket: Socket) -> Answer:
    if isinstance(failure.outcome, int):
        return wire.refusal(failure.outcome, failure.retry_after)
    if failure.outcome == "reset":
        socket.transport.abort()
    await socket.wait_closed()
    return wire.refusal(504)  # Nobody is left to read it.
