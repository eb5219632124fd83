"""One client's websocket."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from math import isfinite
from time import monotonic
from typing import TYPE_CHECKING

from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.simulator.server import Call, Socket
from tickwatch.service.simulator.venue.market import Pair, Row

if TYPE_CHECKING:
    from tickwatch.service.simulator.venue.exchange import Exchange

_UPDATE_INTERVAL = 2_000  # Of open klines, in simulated milliseconds.
_MIN_UPDATE_INTERVAL = 0.25  # The same in the host's seconds, or at speed they would swamp it.


class Stream(ABC):
    """Plays the subscribed pairs' candles. A subclass words the frames, and obeys the client."""

    def __init__(self, call: Call, socket: Socket, exchange: "Exchange") -> None:
        self.stalled = False
        self._socket = socket
        self._market, self._clock = exchange.market, exchange.clock
        self._limits, self._faults, self._traffic = (
            exchange.limits,
            exchange.faults,
            exchange.traffic,
        )
        self._names: dict[str, None] = {}  # What it is subscribed to.
        self._played = self._clock.now()
        self._late: list[tuple[float, Pair, Row]] = []
        self._arrivals: deque[float] = deque(maxlen=self._limits.messages_per_second + 1)
        self._injected: asyncio.Queue[bytes] = asyncio.Queue()
        self._ending: asyncio.Future[tuple[CloseCode, str]] = asyncio.Future()

    async def run(self) -> None:
        self._socket.on_message = self._count_message
        self._check_stream_count()
        try:
            async with asyncio.TaskGroup() as tasks:
                for job in (self._listen, self._play, self._ping, self._send_injected, self._end):
                    tasks.create_task(job())
        except* ConnectionClosed:
            pass

    def drop(self) -> None:
        self._socket.transport.abort()

    def inject(self, frames: Iterable[bytes]) -> None:
        for frame in frames:
            self._injected.put_nowait(frame)

    def announce_shutdown(self, notice: float) -> None:
        self.inject([self._shutdown_notice()])
        asyncio.get_running_loop().call_later(notice, self._close, CloseCode.GOING_AWAY, "Restart")

    def open_klines(self) -> list[bytes]:
        return [
            self._kline(pair, row, self._played, closed=False)
            for pair in self._pairs()
            for row in self._market.open_row(pair, self._played).tolist()
        ]

    async def _listen(self) -> None:
        while True:
            message = await self._socket.recv(decode=False)
            if len(message) <= self._limits.message_bytes:
                for reply in self._obey(message):
                    await self._socket.send(reply, text=True)

    async def _play(self) -> None:
        updated_at = 0.0
        while True:
            await self._clock.wait_until((self._played // _UPDATE_INTERVAL + 1) * _UPDATE_INTERVAL)
            # One minute at most, so a slow client gets its bars in order and in bounded memory.
            minute_end = (self._played // MINUTE + 1) * MINUTE
            self._played = min(self._clock.now(), minute_end)
            if self.stalled:
                return
            frames = [*self._extras(), *self._late_closes()]
            if self._played == minute_end:
                frames += self._closes(minute_end)
            if monotonic() - updated_at >= _MIN_UPDATE_INTERVAL:
                updated_at = monotonic()
                frames += self.open_klines()
            for frame in frames:
                await self._socket.send(frame, text=True)
            await asyncio.sleep(0)

    def _closes(self, now: int) -> Iterator[bytes]:
        """The frames of the bars that ended in the minute up to `now`."""
        for pair in self._pairs():
            for row in pair.between(now - 2 * MINUTE + 1, now - MINUTE + 1).tolist():
                if self._faults.late_open_updates:
                    for unfinished in self._market.open_row(pair, row[0]).tolist():
                        yield self._kline(pair, unfinished, now, closed=False)
                delay = self._faults.close_delays.get((pair.symbol, row[0]))
                if delay is None:
                    frame = self._kline(pair, row, now, closed=True)
                    yield from [frame] * (2 if self._faults.repeat_closes else 1)
                elif isfinite(delay):
                    self._late.append((now + delay, pair, row))

    def _late_closes(self) -> Iterator[bytes]:
        waiting, self._late = self._late, []
        for time, pair, row in waiting:
            if time <= self._played:
                yield self._kline(pair, row, self._played, closed=True)
            else:
                self._late.append((time, pair, row))

    async def _send_injected(self) -> None:
        while True:
            frame = await self._injected.get()
            await self._socket.send(frame, text=not frame.startswith(b"\xff"))  # Not UTF-8.

    async def _ping(self) -> None:
        while True:
            await asyncio.sleep(self._limits.ping_interval)
            try:
                async with asyncio.timeout(self._limits.pong_timeout):
                    await (await self._socket.ping())
            except TimeoutError:
                return self._expel("Pong timeout")

    async def _end(self) -> None:
        await asyncio.wait([self._ending], timeout=self._limits.connection_lifetime)
        self._expel("Connection lifetime", CloseCode.NORMAL_CLOSURE)
        await self._socket.close(*self._ending.result())

    def _count_message(self) -> None:
        self._arrivals.append(monotonic())
        if len(self._arrivals) == self._arrivals.maxlen and monotonic() - self._arrivals[0] < 1:
            self._expel("Too many requests")

    def _check_stream_count(self) -> None:
        if len(self._names) > self._limits.streams:
            self._expel("Too many streams")

    def _expel(self, rule: str, code: CloseCode = CloseCode.POLICY_VIOLATION) -> None:
        if not self._ending.done():
            self._traffic.expulsions[rule] += 1
        self._close(code, rule)

    def _close(self, code: CloseCode, reason: str) -> None:
        if not self._ending.done():
            self._ending.set_result((code, reason))

    def _extras(self) -> Iterable[bytes]:
        """Frames other than candles that are due by now."""
        return ()

    @abstractmethod
    def _obey(self, message: bytes) -> Iterable[bytes]:
        """Act on a client's message, and give the replies."""

    @abstractmethod
    def _pairs(self) -> list[Pair]: ...

    @abstractmethod
    def _kline(self, pair: Pair, row: Row, now: int, *, closed: bool) -> bytes: ...

    @abstractmethod
    def _shutdown_notice(self) -> bytes: ...
