"""Ethereum blocks from any node's JSON-RPC websocket.

Calls go one to a message, since providers refuse batches in many different ways.
"""

import asyncio
import itertools
import re
from contextlib import suppress

import msgspec
from msgspec import Raw, Struct
from websockets.asyncio.client import ClientConnection

from tickwatch.service.schema.errors import FeedError
from tickwatch.service.sources.chains.blocks import (
    ETHEREUM,
    HIGHEST,
    LATEST_SECOND,
    TX_COUNT,
    Block,
)
from tickwatch.service.sources.chains.options import ChainOptions
from tickwatch.service.sources.chains.source import (
    MissingBlockError,
    PrunedError,
    RateLimitedError,
    Source,
    WrongChainError,
)
from tickwatch.service.sources.decoding import NULL, MalformedError, decode, optional

_MAINNET = 1
_CALLS_AT_ONCE = 50
_GET_BLOCK = "eth_getBlockByNumber"
# Providers share no codes for these two cases, so their words count as well.
_RATE_LIMIT_CODES, _PRUNED_CODES = (429, -32005), (4444, -32602)
_RATE_LIMIT_WORDS = re.compile(
    r"rate.?limit|request limit|too many|throttl|capacity|quota|credits|per (second|minute)", re.I
)
_PRUNED_WORDS = re.compile(r"prun|archiv|histor|too old", re.I)


class _Header(Struct, rename="camel"):
    number: Raw


class _Block(_Header, rename="camel"):
    hash: str
    parent_hash: str
    timestamp: Raw
    transactions: Raw = NULL
    gas_used: Raw = NULL
    base_fee_per_gas: Raw = NULL


class _Notification(Struct):
    result: _Header


class _Error(Struct):
    code: Raw = NULL
    message: Raw = NULL


class _Message(Struct):
    id: Raw = NULL
    result: Raw = NULL
    error: Raw = NULL
    params: Raw = NULL


class EthereumSource(Source):
    chain = ETHEREUM

    def __init__(self, options: ChainOptions) -> None:
        super().__init__(options)
        self._ids = itertools.count(1)
        self._replies: dict[int, asyncio.Future[_Message]] = {}

    async def subscribe(self, socket: ClientConnection) -> None:
        self._socket = socket
        chain_id = _quantity(await self._despite_refusals(lambda: self._call("eth_chainId")))
        if chain_id != _MAINNET:
            raise WrongChainError(
                f"The node is on chain {chain_id}, not on Ethereum's mainnet, so the feed has "
                "stopped. Set TICKWATCH_ETHEREUM_WS_URL to a mainnet node, and restart."
            )
        await self._despite_refusals(lambda: self._call("eth_subscribe", "newHeads"))

    async def listen(self, socket: ClientConnection) -> None:
        while True:
            self.read(await socket.recv(decode=False))

    def _handle(self, frame: str | bytes) -> None:
        message = decode(_Message, frame)
        if reply := self._replies.get(optional(int, message.id, 0)):
            waiting = [reply]
        elif message.id == NULL and message.error != NULL:
            waiting = list(self._replies.values())  # A gateway refuses calls without reading them.
        else:
            waiting = []
            if message.params != NULL:
                self.announce(_quantity(decode(_Notification, message.params).result.number))
        for reply in waiting:
            if not reply.done():
                reply.set_result(message)

    async def _tip_height(self) -> int:
        return _quantity(await self._call("eth_blockNumber"))

    async def _blocks(self, first: int, last: int) -> list[Block]:
        heights = range(first, min(first + _CALLS_AT_ONCE - 1, last) + 1)
        calls = [asyncio.create_task(self._block(height)) for height in heights]
        try:
            found = [await calls[0]]
            # A block that fails comes first in the next round, which deals with the cause.
            with suppress(FeedError, MalformedError):
                for call in calls[1:]:
                    found.append(await call)
            return found
        finally:
            for call in calls:
                call.cancel()
            await asyncio.gather(*calls, return_exceptions=True)

    async def _block(self, height: int) -> Block:
        """One call gives the hash, the parent and the count, so a reorg cannot mix two blocks."""
        result = await self._call(_GET_BLOCK, hex(height), False)
        if result == NULL or (block := parse_block(result)).height != height:
            raise MissingBlockError(f"the node does not have block {height:,}")
        return block

    async def _call(self, method: str, *params: object) -> Raw:
        await self.pacer.wait()
        number = next(self._ids)
        request = {"jsonrpc": "2.0", "id": number, "method": method, "params": params}
        self._replies[number] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(self.options.request_timeout):
                await self._socket.send(msgspec.json.encode(request), text=True)
                reply = await self._replies[number]
        finally:
            del self._replies[number]
        failure = None if reply.error == NULL else _failure(method, reply.error)
        if isinstance(failure, RateLimitedError):
            self.pacer.refused()
        else:
            self.pacer.accepted()
        if failure:
            raise failure
        return reply.result


def parse_block(data: Raw | bytes) -> Block:
    """The result of `eth_getBlockByNumber`. A value that is absent or malformed is left out."""
    block = decode(_Block, data)
    values: dict[str, float] = {}
    for name, raw in (("gas_used", block.gas_used), ("base_fee", block.base_fee_per_gas)):
        with suppress(MalformedError):
            values[name] = float(_quantity(raw, 2**256))
    with suppress(MalformedError):
        values[TX_COUNT] = len(decode(list[Raw], block.transactions))
    time = 1000 * _quantity(block.timestamp, LATEST_SECOND)
    return Block(_quantity(block.number), block.hash, block.parent_hash, time, values)


def _quantity(data: Raw, highest: int = HIGHEST) -> int:
    """A hexadecimal string, as the protocol has it, or a plain number."""
    value = optional(object, data, object())
    if isinstance(value, str) and re.fullmatch("0x[0-9a-fA-F]+", value):
        value = int(value, 16)
    if type(value) is not int or not 0 <= value <= highest:
        raise MalformedError(f"{bytes(data)[:40].decode(errors='replace')} is not a quantity")
    return value


def _failure(method: str, data: Raw) -> FeedError:
    """A JSON-RPC error, or a bare string in its place, as the exception that says what to do."""
    error = optional(_Error, data, _Error(message=data))
    code, words = optional(int, error.code, 0), optional(str, error.message, "no reason given")
    text = f"{method} failed: {words} ({code})"
    if code in _RATE_LIMIT_CODES or _RATE_LIMIT_WORDS.search(words):
        return RateLimitedError(text)
    if method != _GET_BLOCK:
        return FeedError(text)
    is_pruned = code in _PRUNED_CODES or _PRUNED_WORDS.search(words)
    return PrunedError(text) if is_pruned else MissingBlockError(text)
