"""Finding the height to start from, in few requests."""

import asyncio

from tickwatch.service.sources.chains.blocks import Block
from tickwatch.service.sources.chains.source import MissingBlockError, Source

_TRIES = 3
_OVERSHOOT = 1.02


async def fetch(source: Source, first: int, last: int) -> list[Block]:
    """Behind a load balancer, a block that one node has announced may not have reached another."""
    for _ in range(_TRIES - 1):
        try:
            return await source.blocks(first, last)
        except MissingBlockError:
            await asyncio.sleep(source.options.retry_pause)
    return await source.blocks(first, last)


async def height_before(source: Source, tip: Block, time: int) -> int:
    """A height whose block is a little older than `time`, or else the oldest that is kept."""
    known = tip
    while known.time >= time and known.height > 0:
        steps = int(_OVERSHOOT * (known.time - time) / source.chain.spacing) + 1
        guess = max(known.height - steps, 0)
        if (older := await _block_or_none(source, guess)) is None:
            return await oldest_kept(source, guess, known.height)
        known = older
    return known.height


async def oldest_kept(source: Source, missing: int, present: int) -> int:
    while present - missing > 1:
        middle = (missing + present) // 2
        if await _block_or_none(source, middle):
            present = middle
        else:
            missing = middle
    return present


async def _block_or_none(source: Source, height: int) -> Block | None:
    try:
        return (await fetch(source, height, height))[0]
    except MissingBlockError:
        return None
