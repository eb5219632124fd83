"""Ethereum blocks from any node's JSON-RPC websocket.

Calls go one to a message, since providers refuse batches in many different ways.
"""

import asyncio
import itertools
import logging
from typing import Any

import msgspec
from websockets.asyncio.client import ClientConnection

from tickwatch.service.schema.errors import FeedError
from tickwatch.service.sources.chains.blocks import ETHEREUM, TX_COUNT, Block
from tickwatch.service.sources.chains.options import ChainOptions
from tickwatch.service.sources.chains.source import MissingBlockError, Source, WrongChainError
from tickwatch.service.sources.chains.wire import EthereumBlock, Quantity, RpcMessage

logger = logging.getLogger(__name__)

_MAINNET = 1
_PRUNED = 4444
_CALLS_AT_ONCE = 50


class EthereumSource(Source):
    chain = ETHEREUM

    def __init__(self, options: ChainOptions) -> None:
        super().__init__(options)
        self._ids = itertools.count(1)
        self._replies: dict[int, asyncio.Future[RpcMessage]] = {}

    async def subscribe(self, socket: ClientConnection) -> None:
        self._socket = socket
        if (chain_id := int(await self._call(Quantity, "eth_chainId"), 16)) != _MAINNET:
            raise WrongChainError(
                f"The node is on chain {chain_id}, not on Ethereum's mainnet, so the feed has "
                "stopped. Set TICKWATCH_ETHEREUM_WS_URL to a mainnet node, and restart."
            )
        await self._call(str, "eth_subscribe", "newHeads")

    async def listen(self, socket: ClientConnection) -> None:
        while True:
            self.read(await socket.recv())

    def read(self, frame: str | bytes) -> None:
        try:
            message = msgspec.json.decode(frame, type=RpcMessage)
        except (ValueError, RecursionError) as error:
            logger.warning("Ignoring a malformed Ethereum message: %s", error)
            return
        if message.params:
            self.announce(int(message.params.result.number, 16))
        elif (reply := self._replies.get(message.id or 0)) and not reply.done():
            reply.set_result(message)

    async def tip_height(self) -> int:
        return int(await self._call(Quantity, "eth_blockNumber"), 16)

    async def blocks(self, first: int, last: int) -> list[Block]:
        heights = range(first, min(first + _CALLS_AT_ONCE - 1, last) + 1)
        results = await asyncio.gather(*map(self._block, heights), return_exceptions=True)
        if isinstance(results[0], BaseException):
            raise results[0]
        good = itertools.takewhile(lambda result: isinstance(result, Block), results)
        return [block for block in good if isinstance(block, Block)]

    async def _block(self, height: int) -> Block:
        """One call gives the hash, the parent and the count, so a reorg cannot mix two blocks."""
        block = await self._call(EthereumBlock | None, "eth_getBlockByNumber", hex(height), False)
        if block is None or int(block.number, 16) != height:
            raise MissingBlockError(f"the node does not have block {height:,}")
        return block_of(block)

    async def _call(self, kind: Any, method: str, *params: object) -> Any:
        await self._pacer.wait()
        number = next(self._ids)
        request = {"jsonrpc": "2.0", "id": number, "method": method, "params": params}
        self._replies[number] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(self.options.request_timeout):
                await self._socket.send(msgspec.json.encode(request), text=True)
                reply = await self._replies[number]
        finally:
            del self._replies[number]
        if error := reply.error:
            failure = MissingBlockError if error.code == _PRUNED else FeedError
            raise failure(f"{method} failed: {error.message} ({error.code})")
        return msgspec.json.decode(reply.result, type=kind)


def block_of(block: EthereumBlock) -> Block:
    quantities = {"gas_used": block.gas_used, "base_fee": block.base_fee_per_gas}
    values = {name: float(int(text, 16)) for name, text in quantities.items() if text}
    if block.transactions is not None:
        values[TX_COUNT] = len(block.transactions)
    time = 1000 * int(block.timestamp, 16)
    return Block(int(block.number, 16), block.hash, block.parent_hash, time, values)
