"""The kline websockets: keeps every symbol subscribed, and replaces connections that fail."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from time import monotonic

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import Frame, Opcode
from websockets.protocol import Event

from tickwatch.service.pacing import Backoff, Pacer
from tickwatch.service.sources.decoding import MalformedError
from tickwatch.service.sources.venue.adapter import Venue
from tickwatch.service.sources.venue.clock import ExchangeClock
from tickwatch.service.sources.venue.errors import RetryableError, describe
from tickwatch.service.sources.venue.messages import Bar, Kline, Reply, Shutdown

logger = logging.getLogger(__name__)

_SAMPLE_INTERVAL = 0.05  # Seconds between the open klines that are read.


class SamplingSocket(ClientConnection):
    """Drops open klines before they are queued, decoded, or wake the reader.

    They are of use only as signs of life and of the time, and a few a second are enough for that.
    """

    is_open_kline: Callable[[bytes], bool] | None = None
    _sampled_at = 0.0

    def process_event(self, event: Event) -> None:
        if (
            isinstance(event, Frame)
            and event.opcode is Opcode.TEXT
            and event.fin
            and self.is_open_kline
            and self.is_open_kline(bytes(event.data))
        ):
            moment = monotonic()
            if moment - self._sampled_at < _SAMPLE_INTERVAL:
                return
            self._sampled_at = moment
        super().process_event(event)


class Connection:
    """Reads one websocket, and passes each closed kline to `on_close`."""

    def __init__(
        self,
        socket: ClientConnection,
        venue: Venue,
        clock: ExchangeClock,
        on_close: Callable[[str, Bar], None],
    ) -> None:
        self.delivered = False  # Whether any kline has come.
        self._socket = socket
        self._venue, self._options = venue, venue.options
        self._clock = clock
        self._on_close = on_close
        self._opened_at = self._heard_at = self._fresh_at = self._pinged_at = monotonic()
        self._event_time = clock.now
        self._replace_because: str | None = None
        self._malformed = 0
        self._last_error: str | None = None
        self._reply: asyncio.Future[Reply] | None = None
        self._reader = asyncio.create_task(self._read())

    @property
    def is_open(self) -> bool:
        return not self._reader.done()

    async def subscribe(self, symbols: Sequence[str]) -> None:
        for number, request in enumerate(self._venue.subscriptions(symbols)):
            if number:
                await asyncio.sleep(self._options.subscribe_interval)
            self._reply = reply = asyncio.get_running_loop().create_future()
            await self._socket.send(request, text=True)
            await asyncio.wait(
                [reply, self._reader],
                timeout=self._options.ack_timeout,
                return_when=asyncio.FIRST_COMPLETED,
            )
            if refusal := reply.result().error if reply.done() else self._last_error:
                raise RetryableError(f"the request to subscribe was refused: {refusal}")
            if not reply.done():
                raise RetryableError("the request to subscribe got no answer")

    async def look_for_fault(self) -> str | None:
        """The reason to replace this connection. If it has none, wait a moment and give None."""
        if not self.is_open:
            return self._reader.result()
        if self._replace_because:
            return self._replace_because
        if monotonic() - self._opened_at >= self._options.connection_lifetime:
            return "it is nearing the 24-hour limit"
        if self._is_stale():
            return "it is open, but no data comes"
        if self._venue.keepalive and monotonic() - self._pinged_at >= self._options.ping_interval:
            self._pinged_at = monotonic()
            with suppress(ConnectionClosed):
                await self._socket.send(self._venue.keepalive)
        await asyncio.wait([self._reader], timeout=self._options.poll_interval)
        return None

    async def close(self) -> None:
        try:
            await self._socket.close()
        finally:
            self.abort()

    def abort(self) -> None:
        self._reader.cancel()
        self._socket.transport.abort()

    def _is_stale(self) -> bool:
        silence = monotonic() - self._heard_at
        # With REST away as well, nothing moves the exchange's clock: count the host's seconds.
        missed = max(self._clock.now - self._event_time, 1000 * min(silence, self._clock.age))
        if missed <= self._options.stale_after:
            self._fresh_at = monotonic()
        return monotonic() - max(self._fresh_at, self._heard_at) >= self._options.min_silence

    async def _read(self) -> str:
        """Never waits for anything but the socket, so the receive queue cannot fill up."""
        try:
            while True:
                self._handle(await self._socket.recv(decode=False))
        except ConnectionClosed as error:
            return f"it was closed ({error})"

    def _handle(self, frame: bytes) -> None:
        try:
            messages = self._venue.parse_frame(frame)
        except MalformedError as error:
            self._malformed += 1
            if self._malformed.bit_count() == 1:  # The 1st, 2nd, 4th...: a flood stays readable.
                logger.warning("Ignored malformed frame %d: %s", self._malformed, error)
            return
        for message in messages:
            match message:
                case Kline():
                    self.delivered = True
                    self._heard_at, self._event_time = monotonic(), message.event_time
                    self._clock.observe(message.event_time)
                    if message.closed:
                        self._on_close(message.symbol, message.bar)
                case Reply(one_name=False) if self._reply and not self._reply.done():
                    self._reply.set_result(message)
                case Reply(error=str(text)):
                    self._last_error = text
                    logger.warning("%s's stream reports an error: %s", self._venue.title, text)
                case Shutdown():
                    self._replace_because = "the server is about to restart"


class Streams:
    """Splits the symbols into groups, and keeps one connection open for each."""

    def __init__(
        self, venue: Venue, clock: ExchangeClock, on_close: Callable[[str, Bar], None]
    ) -> None:
        self.reconnects = 0
        self.problem: str | None = None  # Why the latest attempt to connect failed, if it did.
        self._venue, self._options = venue, venue.options
        self._clock = clock
        self._on_close = on_close
        self._attempts = Pacer(self._options.connect_interval)
        self._groups: dict[int, list[str]] = {}
        self._numbers = count()
        self._unstarted: asyncio.Queue[int] = asyncio.Queue()
        self._current: dict[int, Connection] = {}

    @property
    def connected(self) -> bool:
        return all(n in self._current and self._current[n].is_open for n in self._groups)

    def follow(self, symbols: Sequence[str]) -> None:
        """Subscribe to exactly these. A group that changes is handed over to a new connection."""
        wanted, size = set(symbols), self._options.streams_per_connection
        placed = {symbol for group in self._groups.values() for symbol in group}
        new = [symbol for symbol in symbols if symbol not in placed]
        for number, group in list(self._groups.items()):
            kept = [symbol for symbol in group if symbol in wanted]
            self._groups[number], new = kept + new[: size - len(kept)], new[size - len(kept) :]
            if not self._groups[number]:
                del self._groups[number]
        for first in range(0, len(new), size):
            number = next(self._numbers)
            self._groups[number] = new[first : first + size]
            self._unstarted.put_nowait(number)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                while True:
                    tasks.create_task(self._keep_subscribed(await self._unstarted.get()))
        finally:
            for connection in self._current.values():
                connection.abort()

    async def _keep_subscribed(self, group: int) -> None:
        backoff, title = (
            Backoff(self._options.min_backoff, self._options.max_backoff),
            self._venue.title,
        )
        reason = None
        while symbols := self._groups.get(group):
            try:
                connection = await self._open(symbols)
            except RetryableError as error:
                self.problem = str(error)
                logger.warning("Cannot open %s's stream: %s", title, error)
                self._attempts.hold(error.pause)
                await asyncio.sleep(backoff.next())
                continue
            self.problem = None
            previous, self._current[group] = self._current.get(group), connection
            if previous:
                self.reconnects += reason is not None
                await self._retire(previous)
            # The old connection goes on reading until its successor is subscribed.
            reason = None
            while reason is None and self._groups.get(group) == symbols:
                reason = await connection.look_for_fault()
            if reason:
                logger.info("Replacing a connection to %s: %s", title, reason)
            if connection.delivered or not reason:
                backoff.reset()
            else:
                await asyncio.sleep(backoff.next())
        if last := self._current.pop(group, None):
            await self._retire(last)

    async def _open(self, symbols: Sequence[str]) -> Connection:
        await self._attempts.wait()
        try:
            socket = await connect(
                self._options.ws_url.rstrip("/") + self._venue.stream_path,
                proxy=self._venue.proxy,
                create_connection=SamplingSocket,
                compression=None,  # Most frames would be inflated only to be dropped.
                open_timeout=self._options.request_timeout,
                close_timeout=self._options.handover_overlap,
                ping_interval=self._options.ping_interval,
                ping_timeout=self._options.ping_interval,
                max_queue=4 * len(symbols) + 16,
            )
            assert isinstance(socket, SamplingSocket)
            socket.is_open_kline = self._venue.is_open_kline
            connection = Connection(socket, self._venue, self._clock, self._on_close)
            try:
                await connection.subscribe(symbols)
            except BaseException:
                connection.abort()
                raise
        except InvalidStatus as error:
            retry_after = next(iter(error.response.headers.get_all("Retry-After")), None)
            raise self._venue.http_error(error.response.status_code, retry_after) from None
        except (OSError, EOFError, WebSocketException) as error:
            raise RetryableError(describe(error)) from error
        return connection

    async def _retire(self, connection: Connection) -> None:
        """Let the closes that were sent before the successor subscribed arrive."""
        try:
            if connection.is_open:
                await asyncio.sleep(self._options.handover_overlap)
                await connection.close()
        finally:
            connection.abort()
