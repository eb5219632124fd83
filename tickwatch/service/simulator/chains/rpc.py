"""Ethereum, in a node's JSON-RPC over a websocket."""

import asyncio
import json
from contextlib import suppress
from typing import Any

from websockets.exceptions import ConnectionClosed

from tickwatch.service.simulator.chains.node import Mined, Node
from tickwatch.service.simulator.server import Answer, Call, Socket

PATH = "/ethereum"  # Whatever follows it is taken for a provider's key.
_SUBSCRIPTION = "0x5e1f"
_OLD_BLOCK = {4444: "pruned history unavailable", -32602: "a token is needed for this block"}
_QUANTITIES = {"gas_used": "gasUsed", "base_fee": "baseFeePerGas"}


class _CallError(Exception):
    """Its arguments are a JSON-RPC error's code and message."""


class EthereumRpc:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.chain_id = 1

    def owns(self, call: Call) -> bool:
        return call.is_websocket and call.path.startswith(PATH)

    async def answer(self, call: Call, socket: Socket) -> Answer | None:
        return None

    async def converse(self, call: Call, socket: Socket) -> None:
        self._node.sockets.add(socket)
        announcing = None
        try:
            with suppress(ConnectionClosed, ValueError, AttributeError):
                async for frame in socket:
                    sent = json.loads(frame)
                    requests = sent if isinstance(sent, list) else [sent]
                    replies = [self._reply(request, call) for request in requests]
                    if any(request.get("method") == "eth_subscribe" for request in requests):
                        announcing = announcing or asyncio.create_task(self._announce(socket))
                    await socket.send(json.dumps(replies if requests is sent else replies[0]))
        finally:
            self._node.sockets.discard(socket)
            if announcing:
                announcing.cancel()

    def _reply(self, request: dict[str, Any], call: Call) -> dict[str, Any]:
        reply = {"jsonrpc": "2.0", "id": request.get("id")}
        self._node.calls[str(request.get("method"))] += 1
        try:
            if self._node.refuses():
                raise _CallError(-32005, f"rate limit exceeded for {call.path}")
            return reply | {"result": self._result(request["method"], *request.get("params", ()))}
        except _CallError as error:
            return reply | {"error": {"code": error.args[0], "message": error.args[1]}}
        except (KeyError, IndexError, TypeError, ValueError):
            return reply | {"error": {"code": -32602, "message": "invalid params"}}

    def _result(self, method: str, *params: Any) -> object:
        node = self._node
        match method:
            case "eth_chainId":
                return hex(self.chain_id)
            case "eth_blockNumber":
                return hex(node.tip)
            case "eth_subscribe" if params[0] == "newHeads":
                return _SUBSCRIPTION
            case "eth_getBlockByNumber":
                height = node.tip if params[0] == "latest" else int(params[0], 16)
                if height < node.oldest:
                    code = node.old_block_code
                    raise _CallError(code, _OLD_BLOCK.get(code, "block unavailable"))
                block = None if node.spoils("empty_replies") else node.block(height)
                odd = {"baseFeePerGas": "", "size": 1.5} if node.odd_fields else {}
                return block and _header(block) | _transactions(block) | odd
        raise _CallError(-32601, f"the method {method} does not exist")

    async def _announce(self, socket: Socket) -> None:
        with suppress(ConnectionClosed):
            async for height in self._node.new_tips(socket):
                if block := self._node.block(height):
                    params = {"subscription": _SUBSCRIPTION, "result": _header(block)}
                    notice = {"jsonrpc": "2.0", "method": "eth_subscription", "params": params}
                    await socket.send(json.dumps(notice))


def _header(block: Mined) -> dict[str, Any]:
    return {
        "number": hex(block.height),
        "hash": f"0x{block.hash}",
        "parentHash": f"0x{block.parent}",
        "timestamp": hex(block.seconds),
        **{key: hex(block.values[n]) for n, key in _QUANTITIES.items() if n in block.values},
    }


def _transactions(block: Mined) -> dict[str, Any]:
    count = block.values.get("tx_count")
    return {} if count is None else {"transactions": [f"0x{block.hash}"] * count}
