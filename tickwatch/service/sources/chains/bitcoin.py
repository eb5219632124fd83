"""Bitcoin blocks from a mempool.space-compatible server."""

import asyncio
from typing import Annotated

import httpx
from msgspec import Meta, Raw, Struct
from websockets.asyncio.client import ClientConnection

from tickwatch.service.schema.errors import FeedError
from tickwatch.service.sources.chains.blocks import BITCOIN, HIGHEST, LATEST_SECOND, TX_COUNT, Block
from tickwatch.service.sources.chains.options import ChainOptions
from tickwatch.service.sources.chains.source import MissingBlockError, RateLimitedError, Source
from tickwatch.service.sources.decoding import NULL, MalformedError, decode, optional, readable

# The route and its page size. Esplora servers have only the second, without fees.
_MEMPOOL_PAGES, _ESPLORA_PAGES = ("/api/v1/blocks", 15), ("/api/blocks", 10)
_REFUSAL_PAUSE = 60.0
_MOST_PUSHED = 32

_Count = Annotated[int, Meta(ge=0, le=HIGHEST)]
_Amount = Annotated[float, Meta(ge=0, le=HIGHEST)]


class _Block(Struct):
    id: str
    height: _Count
    timestamp: Annotated[int, Meta(ge=0, le=LATEST_SECOND)]
    previousblockhash: str | None = None
    tx_count: Raw = NULL
    extras: Raw = NULL
    stale: Raw = NULL  # A boolean for the newest 32 blocks, and 0 or 1 for older ones.


class _Extras(Struct, rename="camel"):
    total_fees: _Amount | None = None


class _Message(Struct):
    block: Raw = NULL
    blocks: Raw = NULL


class BitcoinSource(Source):
    chain = BITCOIN

    def __init__(self, options: ChainOptions) -> None:
        super().__init__(options)
        self._pages = _MEMPOOL_PAGES
        self._pushed: dict[int, Block] = {}
        self._http = httpx.AsyncClient(
            base_url=options.rest_url,
            transport=httpx.AsyncHTTPTransport(proxy=self._proxy),
            timeout=options.request_timeout,
        )

    async def aclose(self) -> None:
        await self._http.aclose()

    async def subscribe(self, socket: ClientConnection) -> None:
        await socket.send('{"action":"want","data":["blocks"]}')

    async def listen(self, socket: ClientConnection) -> None:
        """Blocks can be an hour apart, so liveness is judged by the pong."""
        options, pinged = self.options, False
        while True:
            try:
                wait = options.request_timeout if pinged else options.ping_interval
                async with asyncio.timeout(wait):
                    self.read(await socket.recv())
                pinged = False
            except TimeoutError:
                if pinged:
                    raise FeedError("the server does not answer pings") from None
                await socket.send('{"action":"ping"}')
                pinged = True

    async def _tip_height(self) -> int:
        return decode(int, await self._get("/api/blocks/tip/height"))

    async def _blocks(self, first: int, last: int) -> list[Block]:
        # Used once: if it turns out to be an orphan, the second ask goes to REST.
        if block := self._pushed.pop(first, None):
            return [block]
        route, size = self._pages
        try:
            body = await self._get(f"{route}/{min(first + size - 1, last)}")
        except MissingBlockError:
            if self._pages is _ESPLORA_PAGES or await self._has_fees():
                raise
            self._pages = _ESPLORA_PAGES
            return await self._blocks(first, last)
        page = {block.height: block for block in _main_chain(decode(list[Raw], body))}
        found: list[Block] = []
        while first + len(found) in page and first + len(found) <= last:
            found.append(page[first + len(found)])
        if not found:
            raise MissingBlockError(f"the server does not have block {first:,}")
        return found

    def _handle(self, frame: str | bytes) -> None:
        for block in parse_message(frame):
            self._pushed[block.height] = block
            self.announce(block.height)
        for height in sorted(self._pushed)[:-_MOST_PUSHED]:
            del self._pushed[height]

    async def _has_fees(self) -> bool:
        try:
            return bool(await self._get(_MEMPOOL_PAGES[0]))
        except MissingBlockError:
            return False

    async def _get(self, path: str) -> bytes:
        await self.pacer.wait()
        response = await self._http.get(path)
        status = response.status_code
        if status in (403, 429):
            asked = response.headers.get("Retry-After", "")
            self.pacer.refused(float(asked) if asked.isdecimal() else _REFUSAL_PAUSE)
            raise RateLimitedError(f"the server limits our requests (HTTP {status})")
        self.pacer.accepted()
        if status != 200:
            raise (MissingBlockError if status == 404 else FeedError)(f"HTTP {status}")
        return response.content


def parse_message(frame: str | bytes) -> list[Block]:
    """The main chain's blocks in a websocket message."""
    message = decode(_Message, frame)
    items = optional(list[Raw], message.blocks, list[Raw]())
    return _main_chain(items if message.block == NULL else [*items, message.block])


def _main_chain(items: list[Raw]) -> list[Block]:
    return [block for block in readable(_parse_block, items, "Bitcoin blocks") if block]


def _parse_block(data: Raw) -> Block | None:
    block = decode(_Block, data)
    if optional(bool, block.stale, False):
        return None
    if block.height and not block.previousblockhash:
        raise MalformedError(f"block {block.height:,} names no parent")
    found = {
        TX_COUNT: optional(_Amount, block.tx_count, None),
        "fees": optional(_Extras, block.extras, _Extras()).total_fees,
    }
    values = {name: value for name, value in found.items() if value is not None}
    parent = block.previousblockhash or ""
    return Block(block.height, block.id, parent, 1000 * block.timestamp, values)
