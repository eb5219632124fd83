"""What can be made to go wrong. Methods act once; attributes hold until they are set back."""

import asyncio
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from math import inf
from random import Random
from typing import TYPE_CHECKING, Literal

from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.simulator.clock import Clock
from tickwatch.service.simulator.server import Call
from tickwatch.service.simulator.venue.market import Market

if TYPE_CHECKING:
    from tickwatch.service.simulator.venue.stream import Stream

# An HTTP status, or no answer at all. Status 200 is an HTML page where JSON should be.
Outcome = int | Literal["hang", "reset"]

_GARBAGE = (
    b'{"stream":"x@kline_1m","data":{"e":"kline","E":1,"s":"X","k":{"t":0,"x":tr',
    b'{"e":"kline","E":1,"s":"X"}',
    b'{"e":"somethingNew","E":1}',
    b"[]",
    b"",
    b"\xff\xfe\x00",
)


@dataclass(slots=True)
class Failure:
    outcome: Outcome
    times: float
    websocket: bool
    retry_after: int | None = None
    symbol: str | None = None

    def applies_to(self, call: Call) -> bool:
        return self.websocket == call.is_websocket and self.symbol in (None, *call.query.values())


class Faults:
    def __init__(self, market: Market, clock: Clock, streams: "set[Stream]") -> None:
        self.rest_lag = 0  # Milliseconds by which REST's klines trail the clock.
        self.repeat_closes = False
        self.late_open_updates = False  # An open kline, stamped after its end, precedes each close.
        self.odd_entries = False  # exchangeInfo and the tickers each hold a malformed entry.
        self.ignored_subscribes = 0  # This many SUBSCRIBEs get no answer.
        self.unlisted: set[str] = set()  # Left out of the listings, as a coin that is yet to come.
        self.close_delays: dict[tuple[str, int], float] = {}
        self._failures: list[Failure] = []
        self._market = market
        self._clock = clock
        self._streams = streams

    @property
    def symbols(self) -> list[str]:
        return list(self._market.pairs)

    def drop_connections(self) -> None:
        """Cut every websocket, with no closing handshake."""
        for stream in self._streams:
            stream.drop()

    def stall_connections(self) -> None:
        """The websockets that are open go on answering pings, but never send data again."""
        for stream in self._streams:
            stream.stalled = True

    def announce_shutdown(self, *, notice: float = 5.0) -> None:
        """Send `serverShutdown`, and close those connections `notice` seconds later."""
        for stream in self._streams:
            stream.announce_shutdown(notice)

    def send_garbage(self) -> None:
        for stream in self._streams:
            stream.inject(_GARBAGE)

    def flood(self, rounds: int) -> None:
        """Send every open kline this many times, at once."""
        for stream in self._streams:
            stream.inject(stream.open_klines() * rounds)

    def delay_close(self, symbol: str, *, by: float, time: int | None = None) -> None:
        """Send the close of the bar at `time`, or else of the open one, `by` milliseconds late."""
        if time is None:
            time = self._clock.now() // MINUTE * MINUTE
        self.close_delays[symbol, time] = by

    def lose_close(self, symbol: str, *, time: int | None = None) -> None:
        self.delay_close(symbol, by=inf, time=time)

    def fail_rest(
        self,
        outcome: Outcome,
        *,
        times: float = 1,
        retry_after: int | None = None,
        symbol: str | None = None,
    ) -> None:
        """Fail the next requests, or only those for a symbol. `times` can be `math.inf`."""
        self._failures.append(Failure(outcome, times, False, retry_after, symbol))

    def fail_handshakes(
        self, outcome: Outcome, *, times: float = 1, retry_after: int | None = None
    ) -> None:
        self._failures.append(Failure(outcome, times, True, retry_after))

    def go_offline(self) -> None:
        """Cut every connection, now and until `recover`."""
        self.fail_rest("reset", times=inf)
        self.fail_handshakes("reset", times=inf)
        self.drop_connections()

    def recover(self) -> None:
        """Set the attributes back, and cancel the failures that are still to come."""
        self.rest_lag = self.ignored_subscribes = 0
        self.repeat_closes = self.late_open_updates = self.odd_entries = False
        self._failures.clear()

    def maintenance(self, start: int, end: int) -> None:
        """No symbol has, or will ever have, a bar from `start` up to `end`."""
        for pair in self._market.pairs.values():
            pair.erase(start, end)

    def delist(self, symbol: str) -> None:
        """The symbol stays listed as BREAK and keeps its history, but gets no new bar."""
        pair = self._market.pairs[symbol]
        pair.status = "BREAK"
        pair.erase(self._clock.now() - MINUTE + 1, self._market.end)

    def take_failure(self, call: Call) -> Failure | None:
        self._failures = [failure for failure in self._failures if failure.times > 0]
        failure = next((each for each in self._failures if each.applies_to(call)), None)
        if failure:
            failure.times -= 1
        return failure


async def random_faults(faults: Faults, *, seed: int, interval: float) -> AsyncIterator[str]:
    """Inject a fault every `interval` seconds on average, and yield its name. Each ends the last.

    None changes the data, so a sound client ends with every bar.
    The seed fixes which faults come and how far apart. Which bar they hit depends on the host.
    """
    rng = Random(seed)
    menu = _menu(faults, rng)
    await asyncio.sleep(rng.expovariate(1 / interval))
    while True:
        name = rng.choice(list(menu))
        try:
            menu[name]()
            yield name
            await asyncio.sleep(rng.expovariate(1 / interval))
        finally:
            faults.recover()


def _menu(faults: Faults, rng: Random) -> dict[str, Callable[[], None]]:
    def after_a_drop(fault: Callable[[], None]) -> Callable[[], None]:
        def inject() -> None:
            fault()
            faults.drop_connections()

        return inject

    def switch(name: str, value: int) -> Callable[[], None]:
        return lambda: setattr(faults, name, value)

    return {
        "dropped connections": faults.drop_connections,
        "stalled connections": faults.stall_connections,
        "server shutdown": faults.announce_shutdown,
        "malformed frames": faults.send_garbage,
        "a flood of open klines": lambda: faults.flood(100),
        "a lost close": lambda: faults.lose_close(rng.choice(faults.symbols)),
        "a late close": lambda: faults.delay_close(
            rng.choice(faults.symbols), by=rng.randrange(2_000, 90_000)
        ),
        "repeated closes": switch("repeat_closes", True),
        "late open updates": switch("late_open_updates", True),
        "an unanswered SUBSCRIBE": after_a_drop(switch("ignored_subscribes", 1)),
        "refused handshakes": after_a_drop(lambda: faults.fail_handshakes(503, times=2)),
        "lagging REST": after_a_drop(switch("rest_lag", 20_000)),
        "HTTP 429": lambda: faults.fail_rest(429, retry_after=1),
        "HTTP 418": lambda: faults.fail_rest(418, retry_after=2),
        "HTTP 403": lambda: faults.fail_rest(403, retry_after=2),
        "HTTP 503": lambda: faults.fail_rest(503, times=3),
        "HTML for JSON": lambda: faults.fail_rest(200),
        "a request that hangs": lambda: faults.fail_rest("hang"),
        "an outage": faults.go_offline,
    }
