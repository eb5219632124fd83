"""Chain faults at random. None changes the settled blocks."""

import asyncio
from collections.abc import AsyncIterator, Callable
from random import Random

from tickwatch.service.simulator.chains.node import Node


async def random_chain_faults(node: Node, *, seed: int, interval: float) -> AsyncIterator[str]:
    """Inject a fault every `interval` seconds on average, and yield its name."""
    rng = Random(seed)
    menu: dict[str, Callable[[], None]] = {
        "a reorg of one block": lambda: node.reorg(1),
        "a reorg of two blocks": lambda: node.reorg(2),
        "dropped connections": node.drop_connections,
        "stalled connections": node.stall_connections,
        "empty replies": lambda: setattr(node, "empty_replies", 4),
        "a rate limit": lambda: setattr(node, "refusals", 1),
        "skipped heights": lambda: setattr(node, "skipped_announcements", 3),
        "repeated heights": lambda: setattr(node, "repeats_announcements", rng.random() < 0.5),
    }
    while True:
        await asyncio.sleep(rng.expovariate(1 / interval))
        name = rng.choice(list(menu))
        menu[name]()
        yield name
