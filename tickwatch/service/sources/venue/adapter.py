"""What an exchange must provide: its REST calls, and the wording of its websocket."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar, TypeVar

import httpx
import numpy as np
from numpy.typing import NDArray

from tickwatch.service.addresses import choose_proxy
from tickwatch.service.pacing import Pacer
from tickwatch.service.schema.errors import FeedError
from tickwatch.service.sources.decoding import MalformedError
from tickwatch.service.sources.sink import TickSink
from tickwatch.service.sources.venue.clock import ExchangeClock
from tickwatch.service.sources.venue.errors import (
    RejectedError,
    RestrictedError,
    RetryableError,
    describe,
)
from tickwatch.service.sources.venue.messages import Listing, Message, Ticker
from tickwatch.service.sources.venue.options import VenueOptions

T = TypeVar("T")

_REFUSALS = {
    403: "{}'s firewall refused us",
    418: "{} has banned this IP address for too many requests",
    429: "this IP address is over {}'s rate limit",
}


class Venue(ABC):
    """One exchange's protocol. A call that fails raises `RetryableError`, and is not retried here.

    Attributes:
        name: Its name in the registry of sources.
        stream_path: Where on the websocket host its candles are.
        keepalive: Text to send now and then, if the server wants more than websocket pings.
        lists_stocks: Its pairs include tokenised stocks, named by their ticker and a B.
        elsewhere: What a user whose region it refuses can do.
        problem: Why the latest request failed, if it did.
    """

    name: ClassVar[str]
    stream_path: ClassVar[str]
    keepalive: ClassVar[str | None] = None
    lists_stocks: ClassVar[bool] = False
    elsewhere: ClassVar[str]

    def __init__(self, options: VenueOptions) -> None:
        self.options, self.title = options, options.title
        self.proxy = choose_proxy(options.proxy, options.rest_url)
        self.problem: str | None = None
        self._slots = asyncio.Semaphore(options.concurrent_requests)
        self._gate = Pacer(0)
        self._http: httpx.AsyncClient | None = None

    @abstractmethod
    async def time(self) -> int: ...

    @abstractmethod
    async def listings(self) -> list[Listing]: ...

    @abstractmethod
    async def tickers(self) -> list[Ticker]: ...

    @abstractmethod
    async def klines(self, symbol: str, start: int, limit: int) -> NDArray[np.void]:
        """The oldest one-minute `CANDLE`s from `start` on. The last may still be open."""

    @abstractmethod
    async def hours(self, symbol: str, end: int, limit: int) -> NDArray[np.void]:
        """The newest hourly `CANDLE`s that start before `end`, oldest first."""

    @abstractmethod
    def subscriptions(self, symbols: Sequence[str]) -> Iterable[bytes]:
        """The requests that subscribe to these symbols. Each must get a `Reply`."""

    @abstractmethod
    def parse_frame(self, frame: bytes) -> Iterable[Message]:
        """What a websocket frame means. Raises `MalformedError`."""

    @abstractmethod
    def is_open_kline(self, frame: bytes) -> bool:
        """Spot a frame that holds only an open candle, without decoding it. A miss costs time."""

    async def follow_metrics(  # noqa: B027 (most venues have none)
        self, sink: TickSink, clock: ExchangeClock, symbols: Callable[[], Sequence[str]]
    ) -> None:
        """Append the followed symbols' series other than candles, until cancelled."""

    async def aclose(self) -> None:
        if self._http:
            await self._http.aclose()

    def http_error(self, status: int, retry_after: str | None) -> FeedError:
        """What a status other than success means, on REST and on the websocket handshake alike."""
        if status == 451:
            return RestrictedError(
                f"{self.title} does not serve this region (HTTP 451), so its feed has stopped. "
                + self.elsewhere
            )
        if status in _REFUSALS:
            told = retry_after and retry_after.isdecimal()
            pause = float(retry_after or 0) if told else self.options.refusal_pause
            cause = _REFUSALS[status].format(self.title)
            return RetryableError(f"{cause} (HTTP {status}); waiting {pause:g} s", pause=pause)
        return (RejectedError if 400 <= status < 500 else RetryableError)(f"HTTP {status}")

    async def _wait_turn(self, path: str, weight: int) -> None:  # noqa: B027
        """Wait until the exchange's rate limit allows this request."""

    def _note_reply(self, response: httpx.Response) -> None:  # noqa: B027
        """Read what any reply says of the rate limit."""

    async def _get(
        self, path: str, weight: int, parse: Callable[[bytes], T], **query: str | int
    ) -> T:
        try:
            result = parse(await self._request(path, weight, query))
        except MalformedError as error:
            self.problem = f"malformed reply to {path.rpartition('/')[2]}: {error}"
            raise RetryableError(self.problem) from None
        except FeedError as error:
            self.problem = str(error)
            if isinstance(error, RetryableError):
                self._gate.hold(error.pause)  # Going on after a 429 earns a ban.
            raise
        self.problem = None
        return result

    async def _request(self, path: str, weight: int, query: dict[str, str | int]) -> bytes:
        # Made at first use, since loading the certificates is slow and most venues stay idle.
        # Given a transport, httpx leaves the environment's proxies alone.
        self._http = self._http or httpx.AsyncClient(
            base_url=self.options.rest_url,
            transport=httpx.AsyncHTTPTransport(proxy=self.proxy),
            timeout=self.options.request_timeout,
        )
        async with self._slots:
            await self._wait_turn(path, weight)
            await self._gate.wait()
            try:
                response = await self._http.get(path, params=query)
            except httpx.HTTPError as error:
                raise RetryableError(describe(error)) from error
        self._note_reply(response)
        if response.status_code != httpx.codes.OK:
            raise self.http_error(response.status_code, response.headers.get("Retry-After"))
        return response.content
