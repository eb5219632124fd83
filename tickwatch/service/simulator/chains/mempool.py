"""Bitcoin, in the websocket and REST protocols of mempool.space."""

import asyncio
import json
import re
from contextlib import suppress
from typing import Any

from websockets.exceptions import ConnectionClosed

from tickwatch.service.simulator.chains.node import Mined, Node
from tickwatch.service.simulator.server import Answer, Call, Socket

PATH = "/api/v1/ws"
_PAGE = re.compile(r"/api(/v1)?/blocks(?:/([0-9]{1,9}))?")
_ON_SUBSCRIBING, _AFTER_REORG = 8, 32
_CACHED = 32  # Older blocks come from a database that has no booleans.


class Mempool:
    def __init__(self, node: Node) -> None:
        self._node = node

    def owns(self, call: Call) -> bool:
        return call.path == PATH or call.path.startswith(("/api/v1/blocks", "/api/blocks"))

    async def answer(self, call: Call, socket: Socket) -> Answer | None:
        node = self._node
        node.calls["websocket" if call.is_websocket else "rest"] += 1
        if node.refuses():
            page = b"<html><h1>429 Too Many Requests</h1></html>"
            return Answer(429, page, "text/html", {"Retry-After": "1"})
        if call.is_websocket:
            return None
        if call.path == "/api/blocks/tip/height":
            return Answer(200, b"%d" % node.tip, "text/plain")
        if not (match := _PAGE.fullmatch(call.path)):
            return Answer(404, b"Not Found", "text/plain")
        if node.spoils("empty_replies"):
            return Answer.json([])
        blocks = self._up_to(int(match[2] or node.tip), 15 if match[1] else 10)[::-1]
        return Answer.json(blocks if match[1] else [{**b, "extras": None} for b in blocks])

    async def converse(self, call: Call, socket: Socket) -> None:
        self._node.sockets.add(socket)
        announcing = None
        try:
            with suppress(ConnectionClosed, ValueError, AttributeError):
                async for frame in socket:
                    request = json.loads(frame)
                    if request.get("action") == "ping":
                        await socket.send('{"pong":true}')
                    elif request.get("action") == "want" or request.get("refresh-blocks"):
                        announcing = announcing or asyncio.create_task(self._announce(socket))
                        recent = self._up_to(self._node.tip, _ON_SUBSCRIBING)
                        await socket.send(json.dumps({"blocks": recent}))
        finally:
            self._node.sockets.discard(socket)
            if announcing:
                announcing.cancel()

    async def _announce(self, socket: Socket) -> None:
        with suppress(ConnectionClosed):
            async for height in self._node.new_tips(socket):
                if self._node.ends_reorg(height):
                    await socket.send(json.dumps({"blocks": self._up_to(height - 1, _AFTER_REORG)}))
                await socket.send(json.dumps({"block": self._up_to(height, 1)[0]}))

    def _up_to(self, height: int, count: int) -> list[dict[str, Any]]:
        blocks = map(self._node.block, range(height - count + 1, height + 1))
        return [_fields(block, self._node) for block in blocks if block]


def _fields(block: Mined, node: Node) -> dict[str, Any]:
    odd = {"stale": "no", "extras": "", "size": None} if node.odd_fields else {}
    return {
        "id": block.hash,
        "height": block.height,
        "timestamp": block.seconds,
        "tx_count": block.values.get("tx_count"),
        "previousblockhash": block.parent,
        "extras": {"totalFees": block.values.get("fees")},
        "stale": False if block.height > node.tip - _CACHED else 0,
        **odd,
    }
