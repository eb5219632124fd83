"""A Valkey or Redis server that the service runs itself, inside the data folder.

Two file locks keep it safe. The service holds one, so that a second service is refused. The
server inherits the other, so that a server which outlived a killed service is found and adopted,
and never joined by a second one on the same files.
"""

import asyncio
import hashlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Self
from urllib.parse import quote

from tickwatch.service.schema.errors import StoreError
from tickwatch.service.store.binaries import choose_binary

if sys.platform != "win32":
    import fcntl

logger = logging.getLogger(__name__)

_LONGEST_SOCKET_PATH = 100
_POLL = 0.02
_PATIENCE = 30.0


class EmbeddedServer:
    """Entering starts or adopts the server, and leaving stops it. Clients connect to `url`."""

    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir.resolve() / "redis"
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def url(self) -> str:
        return f"unix://{quote(str(self._socket))}"

    async def __aenter__(self) -> Self:
        if sys.platform == "win32":
            raise StoreError("there is no embedded Redis on Windows. Use WSL or Docker.")
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            claim = _lock(self._folder / "service.lock")
            self._socket = _socket_path(self._folder)
        except OSError as error:
            raise StoreError(
                f"cannot use the data folder {self._folder.parent}: {error.strerror}"
            ) from None
        if claim is None:
            raise StoreError(
                f"another tickwatch is using the data folder {self._folder.parent}. "
                "Stop it, or give this one its own with --data-dir."
            )
        self._claim = claim
        try:
            await self._start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        with self._claim, suppress(OSError, ValueError, TimeoutError):
            if self._is_running():
                pid = self._process.pid if self._process else int(self._pid_file.read_text())
                os.kill(pid, signal.SIGTERM)
            async with asyncio.timeout(_PATIENCE):
                while self._is_running():  # noqa: ASYNC110  (a file lock has no event)
                    await asyncio.sleep(_POLL)
            if self._process:
                self._process.wait()

    async def supervise(self) -> None:
        """Start the server again whenever it stops."""
        while True:
            await asyncio.sleep(0.5)
            if not self._is_running():
                logger.error("The embedded Redis has stopped; starting it again")
                await self._start()

    @property
    def _pid_file(self) -> Path:
        return self._folder / "server.pid"

    def _is_running(self) -> bool:
        if self._process:
            self._process.poll()
        free = _lock(self._folder / "server.lock")
        if free:
            free.close()
        return free is None

    async def _start(self) -> None:
        if lock := _lock(self._folder / "server.lock"):
            with lock:
                binary = await asyncio.to_thread(choose_binary, self._folder)
                self._process = self._spawn(binary, lock)
        deadline = asyncio.get_running_loop().time() + _PATIENCE
        while not await self._answers():
            if not self._is_running() and self._process is None:
                return await self._start()  # The one that we meant to adopt was on its way out.
            if not self._is_running() or asyncio.get_running_loop().time() > deadline:
                raise StoreError(f"the embedded Redis did not start: {self._last_log_line()}")
            await asyncio.sleep(_POLL)
        return None

    def _spawn(self, binary: Path, lock: IO[bytes]) -> subprocess.Popen[bytes]:
        options = {
            "port": "0",
            "unixsocket": str(self._socket),
            "unixsocketperm": "600",
            "pidfile": str(self._pid_file),
            "appendonly": "yes",
            "appendfsync": "everysec",
            "save": "",
            "loglevel": "warning",
        }
        flags = [word for name, value in options.items() for word in (f"--{name}", value)]
        with (self._folder / "server.log").open("wb") as log:
            # In a session of its own, so that Ctrl+C leaves it up until the service has drained.
            return subprocess.Popen(
                [binary, *flags],
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[lock.fileno()],
                start_new_session=True,
            )

    async def _answers(self) -> bool:
        try:
            _, writer = await asyncio.open_unix_connection(self._socket)
        except OSError:
            return False
        writer.close()
        return True

    def _last_log_line(self) -> str:
        log = self._folder / "server.log"
        lines = log.read_text(errors="replace").splitlines() if log.exists() else []
        return f"{lines[-1] if lines else 'it said nothing'} (see {log})"


def _lock(path: Path) -> IO[bytes] | None:
    """The file, locked until it is closed, or None if another process has the lock."""
    file = path.open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        return None
    return file


def _socket_path(folder: Path) -> Path:
    """In `folder`, or in a private temporary folder if that path is too long for a socket."""
    path = folder / "server.sock"
    if len(bytes(path)) <= _LONGEST_SOCKET_PATH:
        return path
    private = Path(tempfile.gettempdir(), f"tickwatch-{os.getuid()}")
    private.mkdir(mode=0o700, exist_ok=True)
    status = private.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise StoreError(f"{private} is not private to this user; remove it")
    return private / f"{hashlib.sha256(bytes(folder)).hexdigest()[:16]}.sock"
