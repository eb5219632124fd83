"""Bitcoin blocks from a mempool.space-compatible server."""

import asyncio
import logging

import httpx
import msgspec
from websockets.asyncio.client import ClientConnection

from tickwatch.service.schema.errors import FeedError
from tickwatch.service.sources.chains.blocks import BITCOIN, TX_COUNT, Block
from tickwatch.service.sources.chains.options import ChainOptions
from tickwatch.service.sources.chains.source import MissingBlockError, Source
from tickwatch.service.sources.chains.wire import BitcoinBlock, MempoolMessage

logger = logging.getLogger(__name__)

# The route and its page size. Esplora servers have only the second, without fees.
_MEMPOOL_PAGES, _ESPLORA_PAGES = ("/api/v1/blocks", 15), ("/api/blocks", 10)
_REFUSAL_PAUSE = 60.0
_MOST_PUSHED = 32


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

    async def tip_height(self) -> int:
        return msgspec.json.decode(await self._get("/api/blocks/tip/height"), type=int)

    async def blocks(self, first: int, last: int) -> list[Block]:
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
            return await self.blocks(first, last)
        page = {b.height: block_of(b) for b in msgspec.json.decode(body, type=list[BitcoinBlock])}
        found: list[Block] = []
        while first + len(found) in page and first + len(found) <= last:
            found.append(page[first + len(found)])
        if not found:
            raise MissingBlockError(f"the server does not have block {first:,}")
        return found

    def read(self, frame: str | bytes) -> None:
        try:
            message = msgspec.json.decode(frame, type=MempoolMessage)
        except (ValueError, RecursionError) as error:
            logger.warning("Ignoring a malformed Bitcoin message: %s", error)
            return
        for block in (*message.blocks, *filter(None, [message.block])):
            if not block.stale:
                self._pushed[block.height] = block_of(block)
                self.announce(block.height)
        for height in sorted(self._pushed)[:-_MOST_PUSHED]:
            del self._pushed[height]

    async def _has_fees(self) -> bool:
        try:
            return bool(await self._get(_MEMPOOL_PAGES[0]))
        except MissingBlockError:
            return False

    async def _get(self, path: str) -> bytes:
        await self._pacer.wait()
        response = await self._http.get(path)
        status = response.status_code
        if status in (403, 429):
            asked = response.headers.get("Retry-After", "")
            self._pacer.hold(pause := float(asked) if asked.isdecimal() else _REFUSAL_PAUSE)
            raise FeedError(f"the server limits our requests (HTTP {status}); waiting {pause:g} s")
        if status != 200:
            raise (MissingBlockError if status == 404 else FeedError)(f"HTTP {status}")
        return response.content


def block_of(block: BitcoinBlock) -> Block:
    values = {TX_COUNT: float(block.tx_count)}
    if block.extras and block.extras.total_fees is not None:
        values["fees"] = block.extras.total_fees
    parent = block.previousblockhash or ""
    return Block(block.height, block.id, parent, 1000 * block.timestamp, values)
