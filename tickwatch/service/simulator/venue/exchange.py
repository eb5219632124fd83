"""An exchange as a site on the simulator's server."""

from abc import ABC, abstractmethod
from typing import ClassVar

from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import Answer, Call, Socket
from tickwatch.service.simulator.venue.faults import Faults
from tickwatch.service.simulator.venue.limits import Limits, Traffic
from tickwatch.service.simulator.venue.market import Market
from tickwatch.service.simulator.venue.stream import Stream


class Exchange(ABC):
    """Counts the traffic and injects the faults. A subclass speaks the protocol."""

    stream: ClassVar[type[Stream]]
    usual_limits: ClassVar[Limits] = Limits()

    def __init__(self, market: Market, clock: Clock, limits: Limits | None = None) -> None:
        self.market, self.clock, self.limits = market, clock, limits or self.usual_limits
        self._streams: set[Stream] = set()
        self.traffic = Traffic()
        self.faults = Faults(market, clock, self._streams)

    @staticmethod
    def spell(symbol: str) -> str:
        """This exchange's name for a symbol such as BTCUSDT."""
        return symbol

    @abstractmethod
    def owns(self, call: Call) -> bool: ...

    @abstractmethod
    def _rest(self, call: Call) -> Answer: ...

    @abstractmethod
    def _refusal(self, status: int, retry_after: int | None = None) -> Answer: ...

    async def answer(self, call: Call, socket: Socket) -> Answer | None:
        self.traffic.requests[call.path] += 1
        failure = self.faults.take_failure(call)
        if failure is None and call.is_websocket:
            return None
        if failure is None:
            answer = self._rest(call)
        elif isinstance(failure.outcome, int):
            answer = self._refusal(failure.outcome, failure.retry_after)
        else:
            if failure.outcome == "reset":
                socket.transport.abort()
            await socket.wait_closed()
            answer = self._refusal(504)  # Nobody is left to read it.
        self.traffic.statuses[answer.status] += 1
        return answer

    async def converse(self, call: Call, socket: Socket) -> None:
        self.traffic.connections += 1
        stream = self.stream(call, socket, self)
        self._streams.add(stream)
        try:
            await stream.run()
        finally:
            self._streams.remove(stream)
