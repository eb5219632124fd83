"""One chain's feed: warm up, follow the tip, and fill whatever a disconnect left out."""

import asyncio
import logging
from time import monotonic
from typing import Literal, NoReturn

import httpx
import numpy as np
from websockets.exceptions import WebSocketException

from tickwatch.service.addresses import host_of, without_secrets
from tickwatch.service.pacing import Backoff
from tickwatch.service.schema.errors import FeedError
from tickwatch.service.schema.ticks import HOUR, POINT, PointBatch
from tickwatch.service.sources.chains.blocks import TX_COUNT, Block
from tickwatch.service.sources.chains.ledger import Ledger, Points
from tickwatch.service.sources.chains.options import ChainOptions
from tickwatch.service.sources.chains.seek import fetch, height_before
from tickwatch.service.sources.chains.source import Source, WrongChainError
from tickwatch.service.sources.sink import FeedStatus, TickSink

logger = logging.getLogger(__name__)

_TROUBLE = (FeedError, OSError, TimeoutError, ValueError, WebSocketException, httpx.HTTPError)
_ROUTINE_LAG = 20  # In blocks.
# A provider that keeps contradicting itself is not followed to the chain's beginning.
_DEEPEST_REORG = 64

_State = Literal["connecting", "warming", "catching_up", "live", "down"]


class ChainFeed:
    def __init__(self, source: type[Source], options: ChainOptions, sink: TickSink) -> None:
        self._source, self._options, self._sink = source(options), options, sink
        self._chain = source.chain
        self._backoff = Backoff(options.min_backoff, options.max_backoff)
        self._ledger: Ledger | None = None
        self._stored: dict[str, int] = {}
        self._warming = True
        self._behind_from = 0
        self._problem: str | None = None
        self._reconnects = 0
        self._newest: tuple[int, float] | None = None  # A block's time, and when we saw it.

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_reporting())
                tasks.create_task(self._keep_connected())
        finally:
            await self._source.aclose()

    async def _keep_connected(self) -> None:
        while True:
            try:
                async with self._source.connect() as socket, asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._source.listen(socket))
                    await self._source.subscribe(socket)
                    await self._follow()
            except* _TROUBLE as trouble:
                error = trouble.exceptions[0]
            self._complain(error)
            if isinstance(error, WrongChainError):
                return
            await asyncio.sleep(self._backoff.next())
            self._reconnects += 1

    async def _follow(self) -> NoReturn:
        source = self._source
        # Set, not announced: this may be another node, and behind the last one.
        source.announced = await source.tip_height()
        ledger = self._ledger or await self._begin()
        self._ledger, self._behind_from = ledger, ledger.next_height
        while True:
            source.news.clear()
            while ledger.next_height <= source.announced:
                await self._advance(ledger)
            self._warming, self._problem, self._behind_from = False, None, ledger.next_height
            try:
                async with asyncio.timeout(self._options.quiet_after):
                    await source.news.wait()
            except TimeoutError:
                if await source.tip_height() > source.announced:
                    raise FeedError("the stream has stopped announcing blocks") from None

    async def _begin(self) -> Ledger:
        chain, options, height = self._chain, self._options, self._source.announced
        [tip] = await fetch(self._source, height, height)
        self._see(tip)
        self._stored = dict(await self._sink.enroll(chain.series, tip.time))
        self._warming = not self._stored
        last_hour = self._stored.get(chain.hourly)
        since = tip.time - options.warm_up if last_hour is None else last_hour + HOUR
        since = max(since, tip.time - max(options.longest_catch_up, options.warm_up))
        first = await height_before(self._source, tip, since // HOUR * HOUR - chain.lead)
        if (last_block := self._stored.get(chain.per_block(TX_COUNT))) is not None:
            if last_hour is None and (first - last_block) * chain.spacing < options.warm_up + HOUR:
                first = min(first, last_block)
            elif first > last_block + 1:
                gap = f"{last_block + 1:,} to {first - 1:,}"
                logger.warning("%s blocks %s are out of reach and stay unknown", chain.name, gap)
        return Ledger(chain, options.confirmations, first)

    async def _advance(self, ledger: Ledger) -> None:
        if ledger.next_height < ledger.settled_height - _DEEPEST_REORG:
            self._ledger = None
            raise FeedError("its blocks do not join up")
        for block in await fetch(self._source, ledger.next_height, self._source.announced):
            if not ledger.extend(block):
                self._note_reorg(ledger)
                break
            self._see(block)
        self._problem = None
        self._backoff.reset()
        # Blocks first: after a crash between the two, the stored hours say where to resume.
        for points in ledger.settle():
            await self._store(points)

    def _note_reorg(self, ledger: Ledger) -> None:
        name, height = self._chain.name, ledger.next_height
        if height > ledger.settled_height:
            logger.info("%s block %d was orphaned", name, height)
        else:
            logger.warning("%s block %d was orphaned after it had been scored", name, height)

    async def _store(self, points: Points) -> None:
        new = {
            series: [row for row in rows if row[0] > self._stored.get(series, -1)]
            for series, rows in points.items()
        }
        if rows := [row for own in new.values() for row in own]:
            owners = np.repeat(np.arange(len(new)), [len(own) for own in new.values()])
            await self._sink.append(PointBatch(list(new), owners, np.array(rows, POINT)))

    def _see(self, block: Block) -> None:
        if self._newest is None or block.time > self._newest[0]:
            self._newest = block.time, monotonic()

    def _complain(self, error: BaseException) -> None:
        options = self._options
        cause = without_secrets(str(error), options.ws_url, options.rest_url, options.proxy or "")
        if not isinstance(error, WrongChainError):
            cause = cause[:300] or type(error).__name__
            cause = f"Cannot get blocks from {host_of(options.ws_url)}: {cause}. Retrying."
        if cause != self._problem:
            logger.warning("%s: %s", self._chain.name, cause)
        self._problem = cause

    async def _keep_reporting(self) -> NoReturn:
        while True:
            await self._sink.report(self._status())
            await asyncio.sleep(self._options.report_interval)

    def _status(self) -> FeedStatus:
        state: _State = "live"
        detail, progress, tip = "", None, self._source.announced
        if self._problem:
            state, detail = "down", self._problem
        elif self._ledger is None:
            state = "connecting"
        elif (left := tip + 1 - self._ledger.next_height) > _ROUTINE_LAG:
            state = "warming" if self._warming else "catching_up"
            detail = f"{left:,} blocks to fetch."
            progress = 1 - left / max(tip + 1 - self._behind_from, left)
        clock = self._newest and self._newest[0] + int(1000 * (monotonic() - self._newest[1]))
        return FeedStatus(
            name=self._chain.name,
            state=state,
            detail=detail,
            clock=clock,
            progress=progress,
            reconnects=self._reconnects,
        )
