"""Keeps every symbol subscribed, on as many connections as that takes."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus, WebSocketException

from tickwatch.service.pacing import Backoff, Pacer
from tickwatch.service.sources.binance.clock import ExchangeClock
from tickwatch.service.sources.binance.connection import Connection, ThinningSocket
from tickwatch.service.sources.binance.errors import RetryableError, describe, http_error
from tickwatch.service.sources.binance.options import BinanceOptions
from tickwatch.service.sources.binance.wire import Bar

logger = logging.getLogger(__name__)


class Streams:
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
            # The spent connection goes on reading until its successor is subscribed.
            logger.info("Replacing a Binance connection: %s", await connection.wait_until_spent())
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
                create_connection=ThinningSocket,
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
