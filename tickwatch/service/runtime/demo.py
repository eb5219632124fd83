"""The service on the simulator."""

import asyncio
import logging
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from tickwatch.service.runtime.service import Service
from tickwatch.service.schema.ticks import DAY, HOUR
from tickwatch.service.schema.times import iso
from tickwatch.service.settings import Settings
from tickwatch.service.simulator import Simulator
from tickwatch.service.simulator.programme import Programme
from tickwatch.service.store.presence import read_feeds
from tickwatch.service.store.status import read_status
from tickwatch.service.store.store import Store

logger = logging.getLogger(__name__)

_MOST_HISTORY = 30 * DAY


async def run_demo(settings: Settings, programme: Programme, speed: float) -> None:
    """The clock starts once the warm-up is over, so that nothing is missed."""
    candles, start = programme.candles, programme.start
    first = min((int(part.rows["time"][0]) for part in candles), default=start)
    history = min(max(start - first, 0), _MOST_HISTORY)
    simulator = Simulator(
        candles,
        venues=programme.venues,
        hours=programme.hours,
        blocks=programme.blocks,
        start=start,
        speed=speed,
        paused=True,
    )
    with TemporaryDirectory(prefix="tickwatch-demo-") as scratch:
        async with simulator:
            # Simulated data must never reach the real store, or the people who are on call.
            apart = {
                **simulator.settings,
                "symbols": simulator.watchlist or ["none"],
                "chains": [chain for chain in simulator.nodes if chain in settings.chains],
                "warm_up_days": history / DAY,
                "catch_up_hours": _MOST_HISTORY / HOUR,  # Hours can pass in seconds here.
                "proxy": None,
                "data_dir": Path(scratch),
                "models_dir": settings.models_folder,
                "redis_url": None,
                "notify": [],
            }
            service = Service(settings.model_copy(update=apart), simulated=programme.label)
            async with service:
                logger.info("%s", programme.label)
                playing = asyncio.create_task(_play(simulator, service.store))
                try:
                    await service.run()
                finally:
                    playing.cancel()


async def _play(simulator: Simulator, store: Store) -> None:
    while simulator.symbols and not await _is_warm(store, simulator.exchanges):  # noqa: ASYNC110
        await asyncio.sleep(0.1)
    logger.info("Playing from %s at %gx", iso(simulator.clock.now()), simulator.clock.speed)
    simulator.clock.resume()
    await simulator.finished()
    logger.info("The data has ended and the clock has stopped. Stop the demo with Ctrl+C.")


async def _is_warm(store: Store, venues: Iterable[str]) -> bool:
    feeds = await read_feeds(store)
    backlogs = [(await read_status(store, shard)).backlog for shard in store.shards.market]
    return all(name in feeds and feeds[name].state == "live" for name in venues) and not any(
        backlogs
    )
