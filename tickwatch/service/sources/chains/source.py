"""What the feed needs from a provider: the tip's height as it moves, and blocks by height."""

import asyncio
from abc import ABC, abstractmethod
from typing import ClassVar

from websockets.asyncio.client import ClientConnection, connect

from tickwatch.service.addresses import choose_proxy
from tickwatch.service.pacing import Pacer
from tickwatch.service.schema.errors import FeedError
from tickwatch.service.sources.chains.blocks import Block, Chain
from tickwatch.service.sources.chains.options import ChainOptions

_LARGEST_MESSAGE = 16 * 2**20


class MissingBlockError(FeedError):
    """The provider does not have a block: not yet, or no longer."""


class WrongChainError(FeedError):
    """No retry can help."""


class Source(ABC):
    chain: ClassVar[Chain]

    def __init__(self, options: ChainOptions) -> None:
        self.options = options
        self.announced = -1
        self.news = asyncio.Event()
        self._pacer = Pacer(options.request_interval)
        self._proxy = choose_proxy(options.proxy, options.ws_url.replace("ws", "http", 1))

    def connect(self) -> connect:
        return connect(
            self.options.ws_url,
            proxy=self._proxy,
            max_size=_LARGEST_MESSAGE,
            open_timeout=self.options.request_timeout,
            close_timeout=1,
        )

    def announce(self, height: int) -> None:
        """Heights may skip or repeat. A rival at the same height shows when one builds on it."""
        if height > self.announced:
            self.announced = height
            self.news.set()

    async def aclose(self) -> None:  # noqa: B027
        """Release what outlives a connection."""

    @abstractmethod
    async def listen(self, socket: ClientConnection) -> None:
        """Read the socket until it closes or falls silent."""

    @abstractmethod
    async def subscribe(self, socket: ClientConnection) -> None: ...

    @abstractmethod
    async def tip_height(self) -> int: ...

    @abstractmethod
    async def blocks(self, first: int, last: int) -> list[Block]:
        """One or more consecutive blocks from `first` on, and none past `last`."""
