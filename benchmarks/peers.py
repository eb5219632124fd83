"""The bare programs that the service is measured against. Each runs as a process of its own."""

import asyncio
import sys
from contextlib import suppress

import msgspec
import uvloop
from redis.asyncio import Redis
from websockets.asyncio.client import connect
from websockets.asyncio.server import ServerConnection, broadcast, serve
from websockets.exceptions import ConnectionClosed

_STREAMS, _AT_ONCE = 500, 100


async def floor(exchange_url: str, redis_url: str, coins: str) -> None:
    """Receive a minute's closes, parse them, and append them to Redis as one entry."""
    redis, closes, count = Redis.from_url(redis_url), [], int(coins)

    async def follow(first: int) -> None:
        async with connect(f"{exchange_url}/stream", proxy=None, compression=None) as socket:
            for at in range(first, min(first + _STREAMS, count), _AT_ONCE):
                names = [f"c{k}usdt@kline_1m" for k in range(at, min(at + _AT_ONCE, count))]
                request = {"method": "SUBSCRIBE", "params": names, "id": at}
                await socket.send(msgspec.json.encode(request).decode())
                await asyncio.sleep(0.3)
            async for frame in socket:
                kline = msgspec.json.decode(frame).get("data", {}).get("k")
                if kline and kline["x"]:
                    closes.append([kline["s"], kline["t"], *(float(kline[k]) for k in "ohlcv")])
                    if len(closes) == count:
                        await redis.xadd("floor", {"closes": msgspec.msgpack.encode(closes)})
                        closes.clear()

    await asyncio.gather(*map(follow, range(0, count, _STREAMS)))


async def broadcaster(port: str) -> None:
    """Send whatever one client says to all the others."""

    async def relay(socket: ServerConnection) -> None:
        with suppress(ConnectionClosed):
            async for message in socket:
                broadcast(server.connections - {socket}, message)

    options = {"compression": None, "ping_interval": None, "backlog": 2048}
    async with serve(relay, "127.0.0.1", int(port), **options) as server:
        await server.serve_forever()


if __name__ == "__main__":
    uvloop.run({"floor": floor, "broadcaster": broadcaster}[sys.argv[1]](*sys.argv[2:]))
