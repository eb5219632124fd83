"""The Redis commands of a service with three feeds and a webhook, while no tick comes."""

import asyncio
import tempfile

import httpx
from redis.asyncio import Redis

from benchmarks.rig import START, TICKWATCH, free_port, process, until
from tickwatch.service.schema.ticks import DAY
from tickwatch.service.simulator import Simulator, made_up_market
from tickwatch.service.simulator.chains.data import made_up_chains

_SECONDS = 60
_SECRET = "whsec_" + "c2VjcmV0" * 5


async def measure(folder: str) -> None:
    market, blocks = (
        made_up_market(seed=0, end=START + DAY, days=2),
        made_up_chains(0, START, START),
    )
    own = {"data_dir": folder, "port": (port := free_port()), "log_level": "error"}
    short = {f"{feed}warm_up_days": 0.1 for feed in ("", "bitcoin_", "ethereum_")}
    redis = Redis.from_url(f"unix://{folder}/redis/server.sock")

    async def is_live() -> bool:
        try:
            feeds = (await http.get(f"http://127.0.0.1:{port}/v1/status")).json()["feeds"]
        except httpx.TransportError:
            return False
        return [feed["state"] for feed in feeds] == ["live"] * 3

    async def commands() -> int:
        return (await redis.info("stats"))["total_commands_processed"]

    async with (
        Simulator(market, blocks=blocks, start=START, speed=1, paused=True) as simulator,
        httpx.AsyncClient(trust_env=False) as http,
    ):
        own |= {"notify": f"http://127.0.0.1:{free_port()}/hook", "webhook_secret": _SECRET}
        with process(*TICKWATCH, "serve", **simulator.settings, **own, **short):
            await until(is_live)
            await asyncio.sleep(10)
            before = await commands()
            await asyncio.sleep(_SECONDS)
            rate = (await commands() - before - 1) / _SECONDS
    print(f"Idle: {rate:.1f} Redis commands a second, those within scripts included")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        asyncio.run(measure(temporary))
