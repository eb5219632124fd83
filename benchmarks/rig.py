"""What the benchmarks share: processes, their use of the machine, and made-up candles."""

import asyncio
import os
import socket
import subprocess
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from redis.asyncio import Redis

from tickwatch.service.schema.ticks import DAY, MINUTE, blank_candles

TICKWATCH = (sys.executable, "-m", "tickwatch")
START = 20_000 * DAY


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def process(*words: object, **settings: object) -> Iterator[subprocess.Popen[bytes]]:
    variables = {f"TICKWATCH_{name.upper()}": str(value) for name, value in settings.items()}
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("TICKWATCH_")}
    with subprocess.Popen(list(map(str, words)), env=inherited | variables) as child:
        try:
            yield child
        finally:
            child.terminate()


def megabytes(pid: int, field: str = "VmRSS") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


async def until(check: Callable[[], Awaitable[object]], pause: float = 0.05) -> None:
    async with asyncio.timeout(900):
        while not await check():  # noqa: ASYNC110
            await asyncio.sleep(pause)


async def has_no_checkpoint_under_way(redis: Redis) -> bool:
    return not await redis.exists("tw:{m0}:checkpoint:next")


class Walk:
    """Coins that follow one market, made as they are needed."""

    def __init__(self, coins: int, start: int = START) -> None:
        self.symbols = [f"C{number}USDT" for number in range(coins)]
        self._random, self._time, self._last = (
            np.random.default_rng(0),
            start,
            np.full(coins, 100.0),
        )

    def next(self, minutes: int) -> np.ndarray:
        """Candles shaped (minute, coin)."""
        random, shape = self._random, (minutes, len(self.symbols))
        returns = 4e-4 * (random.standard_t(5, (minutes, 1)) + random.standard_t(5, shape))
        rows = blank_candles(shape)
        rows["time"] = self._time + MINUTE * np.arange(minutes)[:, None]
        rows["close"] = (self._last * np.exp(returns.cumsum(axis=0))).round(4)
        rows["open"] = np.vstack([self._last, rows["close"][:-1]])
        wicks = (0.03 * random.random((2, *shape))).round(4)
        rows["high"] = np.maximum(rows["open"], rows["close"]) + wicks[0]
        rows["low"] = np.minimum(rows["open"], rows["close"]) * (1 - wicks[1] / 100)
        rows["volume"] = random.lognormal(5, 0.7, shape).round(2)
        self._time, self._last = self._time + minutes * MINUTE, rows["close"][-1]
        return rows
