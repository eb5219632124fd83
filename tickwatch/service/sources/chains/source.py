"""A provider of blocks: the base of each chain's client, with its retries and searches."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import ClassVar, TypeVar

from websockets.asyncio.client import ClientConnection, connect

from tickwatch.service.addresses import choose_proxy
from tickwatch.service.pacing import AdaptivePacer
from tickwatch.service.schema.errors import FeedError
from tickwatch.service.sources.chains.blocks import Block, Chain
from tickwatch.service.sources.chains.options import ChainOptions
from tickwatch.service.sources.decoding import MalformedError

logger = logging.getLogger(__name__)

T = TypeVar("T")

_LARGEST_MESSAGE = 16 * 2**20
_TRIES = 3
_OVERSHOOT = 1.02


class MissingBlockError(FeedError):
    """The provider gave no usable block. It may not have it yet, or no longer."""


class PrunedError(MissingBlockError):
    """The provider says that it does not serve a block so old."""


class RateLimitedError(FeedError):
    """The provider refused a request as one too many. The pacer has been told."""


class WrongChainError(FeedError):
    """The provider follows another chain. No retry can help."""


class Source(ABC):
    """`announced` is the highest block heard of, and `news` is set when it rises."""

    chain: ClassVar[Chain]

    def __init__(self, options: ChainOptions) -> None:
        self.options = options
        self.announced = -1
        self.news = asyncio.Event()
        self.pacer = AdaptivePacer(options.request_interval, pause=options.retry_pause)
        self._proxy = choose_proxy(options.proxy, options.ws_url.replace("ws", "http", 1))
        self._malformed = 0

    def connect(self) -> connect:
        return connect(
            self.options.ws_url,
            proxy=self._proxy,
            max_size=_LARGEST_MESSAGE,
            open_timeout=self.options.request_timeout,
            close_timeout=1,
        )

    def read(self, frame: str | bytes) -> None:
        """Take a websocket message. One that is malformed is logged and ignored."""
        try:
            self._handle(frame)
        except MalformedError as error:
            self._malformed += 1
            if self._malformed.bit_count() == 1:  # The 1st, 2nd, 4th...: a flood stays readable.
                name = self.chain.name
                logger.warning("Ignored malformed %s message %d: %s", name, self._malformed, error)

    def announce(self, height: int) -> None:
        """Heights may skip or repeat. A rival at the same height shows when one builds on it."""
        if height > self.announced:
            self.announced = height
            self.news.set()

    async def tip_height(self) -> int:
        return await self._despite_refusals(self._tip_height)

    async def fetch(self, first: int, last: int) -> list[Block]:
        """One or more consecutive blocks from `first` on, and none past `last`.

        A missing block is asked for again: behind a load balancer, another node may have it.
        """
        tries = 0
        while True:
            tries += 1
            try:
                return await self._despite_refusals(lambda: self._blocks(first, last))
            except MalformedError as error:
                missing = MissingBlockError(f"block {first:,} is malformed: {error}")
            except MissingBlockError as error:
                missing = error
            if tries == _TRIES:
                raise missing
            if not isinstance(missing, PrunedError):
                await asyncio.sleep(self.options.retry_pause)

    async def block_before(self, tip: Block, time: int) -> Block:
        """A block a little older than `time`, or else the oldest that the provider serves."""
        known = tip
        while known.time >= time and known.height > 0:
            steps = int(_OVERSHOOT * (known.time - time) / self.chain.spacing) + 1
            guess = max(known.height - steps, 0)
            if (older := await self._block_or_none(guess)) is None:
                older = await self.first_served(guess, tip)
                if older.height > guess:
                    return older
            known = older
        return known

    async def first_served(self, missing: int, tip: Block) -> Block:
        """The first block from the height `missing` on that the provider serves, by bisection."""
        low, served = missing, tip
        while served.height - low > 1:
            middle = (low + served.height) // 2
            if block := await self._block_or_none(middle):
                served = block
            else:
                low = middle
        # Trouble that passes must not be taken for lost history: it fails the tip too, or is over.
        await self.fetch(tip.height, tip.height)
        return await self._block_or_none(missing) or served

    async def aclose(self) -> None:  # noqa: B027
        """Release what outlives a connection."""

    async def _block_or_none(self, height: int) -> Block | None:
        try:
            return (await self.fetch(height, height))[0]
        except MissingBlockError:
            return None

    async def _despite_refusals(self, request: Callable[[], Awaitable[T]]) -> T:
        """Repeat a request that is over the rate limit. The pacer makes it wait."""
        while True:
            try:
                return await request()
            except RateLimitedError:
                if self.pacer.refused_for >= self.options.refusal_patience:
                    raise

    @abstractmethod
    async def listen(self, socket: ClientConnection) -> None:
        """Pass the socket's messages to `read`, until it closes or falls silent."""

    @abstractmethod
    async def subscribe(self, socket: ClientConnection) -> None: ...

    @abstractmethod
    def _handle(self, frame: str | bytes) -> None: ...

    @abstractmethod
    async def _tip_height(self) -> int: ...

    @abstractmethod
    async def _blocks(self, first: int, last: int) -> list[Block]:
        """One attempt at `fetch`."""
