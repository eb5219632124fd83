"""Clients that do as little as they can, since they share the cores with what they measure."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Iterator
from time import perf_counter

import numpy as np

_CONNECTIONS = 16
_HANDSHAKE = (
    "GET {} HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)


async def request_rate(port: int, paths: Iterator[str], seconds: float) -> float:
    end = perf_counter() + seconds

    async def ask() -> int:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        answered = 0
        while perf_counter() < end:
            writer.write(f"GET {next(paths)} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 200"), head
            await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            answered += 1
        writer.close()
        return answered

    return sum(await asyncio.gather(*(ask() for _ in range(_CONNECTIONS)))) / seconds


async def fan_out(port: int, path: str, count: int, send: Callable[[], Awaitable[object]]) -> float:
    """The median seconds from `send` until the last of `count` websockets has the alert."""
    arrivals: list[float] = []

    class Listener(asyncio.Protocol):
        def data_received(self, data: bytes) -> None:
            if b'"alert"' in data:
                arrivals.append(perf_counter())

    loop, transports, times = asyncio.get_running_loop(), [], []
    for _ in range(count):
        transport, _ = await loop.create_connection(Listener, "127.0.0.1", port)
        transport.write(_HANDSHAKE.format(path).encode())
        transports.append(transport)
    await asyncio.sleep(3)
    for _ in range(30):
        arrivals.clear()
        started = perf_counter()
        await send()
        await asyncio.sleep(0.3)
        async with asyncio.timeout(30):
            while len(arrivals) < count:  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        times.append(arrivals[-1] - started)
    for transport in transports:
        transport.abort()
    return float(np.median(times))
