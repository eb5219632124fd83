"""Real processes on loopback: tickwatch itself, and Redis alone, clustered or with Sentinel."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, asynccontextmanager, suppress

import httpx
from redis.asyncio import Redis
from redis.exceptions import RedisError

from tests.service.running import eventually
from tickwatch.service.store.binaries import bundled_binary
from tickwatch.service.store.embedded import EmbeddedServer

TICKWATCH = (sys.executable, "-m", "tickwatch")
# So that no test can reach a real feed by leaving a setting out.
NO_FEEDS = {"symbols": "none", "chains": "none"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(**settings):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("TICKWATCH_")}
    ours = {f"TICKWATCH_{k.upper()}": str(v) for k, v in {**NO_FEEDS, **settings}.items()}
    return {**inherited, **ours, "NO_PROXY": "127.0.0.1"}


def command(*words, stdin=None, **settings):
    return subprocess.run(
        [*TICKWATCH, *map(str, words)],
        env=environment(**settings),
        input=stdin,
        capture_output=True,
        text=True,
        check=False,
    )


class Process:
    """Can be killed and started again. Its output gathers in `log`."""

    def __init__(self, words, log, **options):
        self._words, self.log, self._options = list(map(str, words)), log, options

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.kill()

    def start(self):
        with self.log.open("ab") as log:
            self.child = subprocess.Popen(self._words, stdout=log, stderr=log, **self._options)

    def kill(self):
        self.child.kill()
        self.child.wait()

    def restart(self):
        self.kill()
        self.start()

    def pause(self):
        self.child.send_signal(signal.SIGSTOP)

    def resume(self):
        self.child.send_signal(signal.SIGCONT)

    async def terminate(self):
        self.child.terminate()
        return await asyncio.to_thread(self.child.wait, 60)


class Tickwatch(Process):
    def __init__(self, folder, *words, source=None, **settings):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        settings = {"data_dir": folder, "port": port, **settings}
        options = {"env": environment(**settings), "cwd": source}
        super().__init__([*TICKWATCH, *words], folder / f"{port}.log", **options)

    async def get(self, path, **query):
        """The first good answer."""

        async def attempt():
            assert self.child.poll() is None, self.log.read_text()
            with suppress(httpx.TransportError):
                response = await http.get(self.url + path, params=query)
                return response.is_success and response

        async with httpx.AsyncClient(trust_env=False, timeout=60) as http:
            return (await eventually(attempt)).json()


@asynccontextmanager
async def no_orphan(folder):
    """A killed service leaves its embedded server running. Adopting it stops it."""
    try:
        yield
    finally:
        async with EmbeddedServer(folder):
            pass


class RedisServer(Process):
    def __init__(self, folder, *options, password=None, config=None, binary=None):
        self.port, self.password = free_port(), password
        home = folder / f"redis-{self.port}"
        home.mkdir()
        (home / "redis.conf").write_text(config or 'appendonly yes\nsave ""\n')
        words = [binary or bundled_binary(), home / "redis.conf", *options]
        words += ["--port", self.port, "--bind", "127.0.0.1"]
        words += ["--requirepass", password, "--masterauth", password] if password else []
        super().__init__(words, home / "log", cwd=home)
        self.url = f"redis://{f':{password}@' if password else ''}127.0.0.1:{self.port}"

    async def ask(self, *words):
        async def attempt():
            async with Redis.from_url(self.url, protocol=2, decode_responses=True) as redis:
                with suppress(RedisError):
                    return [await redis.execute_command(*words)]

        return (await eventually(attempt, 60))[0]


async def start_cluster(stack: ExitStack, folder, password):
    """Three primaries."""
    buses = [free_port() for _ in range(3)]
    nodes = [
        RedisServer(folder, "--cluster-enabled", "yes", "--cluster-port", bus, password=password)
        for bus in buses
    ]
    for number, node in enumerate(map(stack.enter_context, nodes)):
        first, end = (16384 * k // 3 for k in (number, number + 1))
        await node.ask("CLUSTER", "ADDSLOTSRANGE", first, end - 1)
        await node.ask("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])

    async def is_whole():
        return all(["cluster_state:ok" in await node.ask("CLUSTER", "INFO") for node in nodes])

    await eventually(is_whole)
    return nodes


async def start_sentinel(stack: ExitStack, folder, password):
    """A primary, its replica, and the URL of a Sentinel that watches them."""
    quick = ("--repl-diskless-sync-delay", 0)
    primary = stack.enter_context(RedisServer(folder, *quick, password=password))
    following = ("--replicaof", "127.0.0.1", primary.port)
    replica = stack.enter_context(RedisServer(folder, *following, password=password))

    async def is_in_step():
        return (await replica.ask("INFO")).get("master_link_status") == "up"

    await eventually(is_in_step)
    config = (
        f"sentinel monitor main 127.0.0.1 {primary.port} 1\n"
        f"sentinel auth-pass main {password}\n"
        "sentinel down-after-milliseconds main 1000\n"
        "sentinel failover-timeout main 3000\n"
    )
    sentinel = stack.enter_context(RedisServer(folder, "--sentinel", config=config))
    await eventually(lambda: sentinel.ask("SENTINEL", "REPLICAS", "main"))
    return primary, replica, f"redis+sentinel://:{password}@127.0.0.1:{sentinel.port}/main"
