"""The kline websockets: keeps every symbol subscribed, and replaces connections that fail."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from time import monotonic

import msgspec
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import Frame, Opcode
from websockets.protocol import Event

from tickwatch.service.pacing import Backoff, Pacer
from tickwatch.service.sources.binance import wire
from tickwatch.service.sources.binance.clock import ExchangeClock
from tickwatch.service.sources.binance.errors import RetryableError, describe, http_error
from tickwatch.service.sources.binance.options import BinanceOptions
from tickwatch.service.sources.binance.wire import Bar
from tickwatch.service.sources.decoding import MalformedError

logger = logging.getLogger(__name__)

_ENVELOPE_BYTES = 64  # A SUBSCRIBE without its names, rounded up.
_SAMPLE_INTERVAL = 0.05  # Seconds between the open klines that are read.


class SamplingSocket(ClientConnection):
    """Drops open klines before they are queued, decoded, or wake the reader.

    They are of use only as signs of life and of the time, and a few a second are enough for that.
    """

    _sampled_at = 0.0

    def process_event(self, event: Event) -> None:
        if (
            isinstance(event, Frame)
            and event.opcode is Opcode.TEXT
            and event.fin
            and wire.is_open_kline(bytes(event.data))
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
        options: BinanceOptions,
        clock: ExchangeClock,
        on_close: Callable[[str, wire.Bar], None],
    ) -> None:
        self.delivered = False  # Whether any kline has come.
        self._socket = socket
        self._options = options
        self._clock = clock
        self._on_close = on_close
        self._opened_at = self._heard_at = self._fresh_at = monotonic()
        self._event_time = clock.now
        self._shutting_down = False
        self._malformed = 0
        self._reply: asyncio.Future[wire.Reply] | None = None
        self._reader = asyncio.create_task(self._read())

    @property
    def is_open(self) -> bool:
        return not self._reader.done()

    async def subscribe(self, symbols: Sequence[str]) -> None:
        names = [f"{symbol.lower()}@kline_1m" for symbol in symbols]
        for number, chunk in enumerate(_chunks(names, self._options), start=1):
            if number > 1:
                await asyncio.sleep(self._options.subscribe_interval)
            self._reply = reply = asyncio.get_running_loop().create_future()
            request = {"method": "SUBSCRIBE", "params": chunk, "id": number}
            await self._socket.send(msgspec.json.encode(request), text=True)
            await asyncio.wait(
                [reply, self._reader],
                timeout=self._options.ack_timeout,
                return_when=asyncio.FIRST_COMPLETED,
            )
            if not reply.done():
                raise RetryableError("SUBSCRIBE got no answer")
            if refusal := reply.result().error:
                raise RetryableError(f"SUBSCRIBE was refused: {refusal}")

    async def wait_for_fault_or_expiry(self) -> str:
        """Return the reason to replace this connection, once there is one."""
        while self.is_open:
            if self._shutting_down:
                return "the server is about to restart"
            if monotonic() - self._opened_at >= self._options.connection_lifetime:
                return "it is nearing the 24-hour limit"
            if self._is_stale():
                return "it is open, but no data comes"
            await asyncio.wait([self._reader], timeout=self._options.poll_interval)
        return self._reader.result()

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
            message = wire.parse_frame(frame)
        except MalformedError as error:
            self._malformed += 1
            if self._malformed.bit_count() == 1:  # The 1st, 2nd, 4th...: a flood stays readable.
                logger.warning("Ignored malformed frame %d: %s", self._malformed, error)
            return
        match message:
            case wire.Kline():
                self.delivered = True
                self._heard_at, self._event_time = monotonic(), message.event_time
                self._clock.observe(message.event_time)
                if message.closed:
                    self._on_close(message.symbol, message.bar)
            case wire.Reply() if self._reply and not self._reply.done():
                self._reply.set_result(message)
            case wire.Shutdown():
                self._shutting_down = True


def _chunks(names: Sequence[str], options: BinanceOptions) -> Iterator[list[str]]:
    chunk: list[str] = []
    size = _ENVELOPE_BYTES
    for name in names:
        cost = len(f'"{name}",'.encode())
        if len(chunk) == options.streams_per_subscribe or size + cost > options.max_subscribe_bytes:
            yield chunk
            chunk, size = [], _ENVELOPE_BYTES
        chunk.append(name)
        size += cost
    yield chunk


class Streams:
    """Splits the symbols into groups, and keeps one connection open for each."""

    def __init__(
        self,
        symbols: Sequence[str],
        options: BinanceOptions,
        clock: ExchangeClock,
        *,
        proxy: str | None,
        on_close: Callable[[str, Bar], None],
    ) -> None:
        self.reconnects = 0
        self.problem: str | None = None  # Why the latest attempt to connect failed, if it did.
        size = options.streams_per_connection
        self._groups = [symbols[first : first + size] for first in range(0, len(symbols), size)]
        self._options = options
        self._clock = clock
        self._proxy = proxy
        self._on_close = on_close
        self._attempts = Pacer(options.connect_interval)
        self._current: dict[int, Connection] = {}

    @property
    def connected(self) -> bool:
        return sum(each.is_open for each in self._current.values()) == len(self._groups)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                for group in range(len(self._groups)):
                    tasks.create_task(self._keep_subscribed(group))
        finally:
            for connection in self._current.values():
                connection.abort()

    async def _keep_subscribed(self, group: int) -> None:
        backoff = Backoff(self._options.min_backoff, self._options.max_backoff)
        while True:
            try:
                connection = await self._open(self._groups[group])
            except RetryableError as error:
                self.problem = str(error)
                logger.warning("Cannot open Binance's stream: %s", error)
                self._attempts.hold(error.pause)
                await asyncio.sleep(backoff.next())
                continue
            self.problem = None
            previous, self._current[group] = self._current.get(group), connection
            if previous:
                self.reconnects += 1
                await self._retire(previous)
            # The old connection goes on reading until its successor is subscribed.
            logger.info(
                "Replacing a Binance connection: %s", await connection.wait_for_fault_or_expiry()
            )
            if connection.delivered:
                backoff.reset()
            else:
                await asyncio.sleep(backoff.next())

    async def _open(self, symbols: Sequence[str]) -> Connection:
        await self._attempts.wait()
        try:
            socket = await connect(
                self._options.ws_url.rstrip("/") + "/stream",
                proxy=self._proxy,
                create_connection=SamplingSocket,
                compression=None,  # Most frames would be inflated only to be dropped.
                open_timeout=self._options.request_timeout,
                close_timeout=self._options.handover_overlap,
                ping_interval=self._options.ping_interval,
                ping_timeout=self._options.ping_interval,
                max_queue=4 * len(symbols) + 16,
            )
            connection = Connection(socket, self._options, self._clock, self._on_close)
            try:
                await connection.subscribe(symbols)
            except BaseException:
                connection.abort()
                raise
        except InvalidStatus as error:
            raise http_error(
                error.response.status_code,
                next(iter(error.response.headers.get_all("Retry-After")), None),
                default_pause=self._options.refusal_pause,
            ) from None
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
