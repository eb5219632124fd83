"""The service on the simulator."""

import asyncio
import logging
from collections.abc import Sequence

import numpy as np

from tickwatch.service.runtime.service import Service
from tickwatch.service.settings import Settings
from tickwatch.service.simulator import Simulator
from tickwatch.service.store.commit import read_status
from tickwatch.service.store.presence import read_feeds
from tickwatch.service.store.store import Store
from tickwatch.service.ticks import DAY, HOUR, MINUTE, Candles
from tickwatch.service.times import iso

logger = logging.getLogger(__name__)

_LEAST_HISTORY, _MOST_HISTORY = 2 * DAY, 30 * DAY
_LEAD = 30 * MINUTE
_TYPICAL_COINS = 20


def shortly_before_wildest_hour(candles: Sequence[Candles]) -> int:
    """Leaves enough history to warm up, or else half the data."""
    first = min(int(part.rows["time"][0]) for part in candles)
    last = max(int(part.rows["time"][-1]) for part in candles)
    earliest = min(first + _LEAST_HISTORY, (first + last) // 2) // MINUTE * MINUTE
    turmoil = np.zeros((last - first) // HOUR + 1)
    for part in candles[:_TYPICAL_COINS]:
        moves = np.abs(np.diff(np.log(part.rows["close"])))
        hours = (part.rows["time"][1:] - first) // HOUR
        turmoil += np.bincount(hours, np.nan_to_num(moves), len(turmoil))
    turmoil[: (earliest - first) // HOUR] = 0
    return max(earliest, first + int(turmoil.argmax()) * HOUR - _LEAD)


async def run_demo(
    settings: Settings, simulator: Simulator, candles: Sequence[Candles], label: str
) -> None:
    """The clock starts once the warm-up is over, so that nothing is missed."""
    start = simulator.clock.now()
    history = min(start - min(int(part.rows["time"][0]) for part in candles), _MOST_HISTORY)
    async with simulator:
        on_simulator = {
            "symbols": [part.symbol for part in candles],
            "chains": ["none"],
            "binance_ws_url": simulator.ws_url,
            "binance_rest_url": simulator.rest_url,
            "warm_up_days": (max(history, 0) + MINUTE) / DAY,
            "proxy": None,
        }
        async with Service(settings.model_copy(update=on_simulator), simulated=label) as service:
            logger.info("%s", label)
            playing = asyncio.create_task(_play(simulator, service.store))
            try:
                await service.run()
            finally:
                playing.cancel()


async def _play(simulator: Simulator, store: Store) -> None:
    while not await _is_warm(store):  # noqa: ASYNC110
        await asyncio.sleep(0.1)
    logger.info("Playing from %s at %gx", iso(simulator.clock.now()), simulator.clock.speed)
    simulator.clock.resume()
    await simulator.finished()
    logger.info("The data has ended and the clock has stopped. Stop the demo with Ctrl+C.")


async def _is_warm(store: Store) -> bool:
    feed = (await read_feeds(store)).get("binance")
    backlogs = [(await read_status(store, shard)).backlog for shard in store.shards.market]
    return feed is not None and feed.state == "live" and not any(backlogs)
