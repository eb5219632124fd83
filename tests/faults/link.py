"""A TCP link on loopback that can be cut."""

import asyncio
from contextlib import suppress


class Link:
    """While it is cut nothing is refused or closed. What was sent arrives once it is mended."""

    def __init__(self, port):
        self._to, self._whole, self._pumps = port, asyncio.Event(), set()
        self.mend, self.cut = self._whole.set, self._whole.clear

    async def __aenter__(self):
        self.mend()
        self._server = await asyncio.start_server(self._connect, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *exception):
        self._server.close()
        for pump in self._pumps:
            pump.cancel()

    async def _connect(self, near_reader, near_writer):
        try:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._to)
        except OSError:
            return near_writer.close()
        for ends in ((near_reader, far_writer), (far_reader, near_writer)):
            self._pumps.add(pump := asyncio.create_task(self._pump(*ends)))
            pump.add_done_callback(self._pumps.discard)
        return None

    async def _pump(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**16):
                await self._whole.wait()
                writer.write(data)
                await writer.drain()
        writer.close()
