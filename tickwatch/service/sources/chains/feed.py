"""One chain's feed: warm up, follow the tip, and fill whatever a disconnect left out."""

import asyncio
import logging
from time import monotonic
from typing import Literal, NoReturn

import httpx
import numpy as np
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from tickwatch.service.addresses import host_of, without_secrets
from tickwatch.service.pacing import Backoff
from tickwatch.service.schema.errors import FeedError
from tickwatch.service.schema.ticks import DAY, HOUR, POINT, PointBatch
from tickwatch.service.schema.times import duration, iso
from tickwatch.service.sources.chains.blocks import TX_COUNT, Block
from tickwatch.service.sources.chains.confirmations import ConfirmationBuffer, Points
from tickwatch.service.sources.chains.options import ChainOptions
from tickwatch.service.sources.chains.source import (
    MissingBlockError,
    PrunedError,
    Source,
    WrongChainError,
)
from tickwatch.service.sources.sink import FeedStatus, TickSink

logger = logging.getLogger(__name__)

_TROUBLE = (FeedError, OSError, TimeoutError, ValueError, WebSocketException, httpx.HTTPError)
_ROUTINE_LAG = 20  # In blocks.
# A provider that keeps contradicting itself is not followed to the chain's beginning.
_DEEPEST_REORG = 64
# A block that comes back empty on this many connections in a row, while the tip is served, is lost.
_ROUNDS = 3
_LONGEST_BLOCK_INTERVAL = 7 * DAY
_OVERLOAD_CLOSE_CODES = (1008, 1013)  # Policy violation; try again later.

_State = Literal["connecting", "warming", "catching_up", "live", "down"]


class ChainFeed:
    """Appends a chain's confirmed blocks and hourly sums to a sink, each once and in order."""

    def __init__(self, source: type[Source], options: ChainOptions, sink: TickSink) -> None:
        self._source, self._options, self._sink = source(options), options, sink
        self._chain = source.chain
        self._backoff = Backoff(options.min_backoff, options.max_backoff)
        self._buffer: ConfirmationBuffer | None = None
        self._stored: dict[str, int] = {}
        self._warming = True
        self._behind_from = 0
        self._problem: str | None = None
        self._shortfall = ""  # What history the provider could not give.
        self._failed_rounds = self._skips = 0  # In a row, with no block fetched between them.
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
            self._note_problem(error)
            if isinstance(error, WrongChainError):
                return
            await asyncio.sleep(max(self._backoff.next(), self._heed_overload(error)))
            self._reconnects += 1

    def _heed_overload(self, error: BaseException) -> float:
        """Slow down if the connection ended as under a rate limit. Returns any wait asked for."""
        match error:
            case InvalidStatus(response=response) if response.status_code == 429:
                asked = next(iter(response.headers.get_all("Retry-After")), "")
                return float(asked) if asked.isdecimal() else 0.0
            case ConnectionClosed(rcvd=close) if close and close.code in _OVERLOAD_CLOSE_CODES:
                self._source.pacer.refused()
            case TimeoutError():
                self._source.pacer.refused()
        return 0.0

    async def _follow(self) -> NoReturn:
        source = self._source
        # Set, not announced: this may be another node, and behind the last one.
        source.announced = await source.tip_height()
        buffer = self._buffer or await self._begin()
        self._buffer, self._behind_from = buffer, buffer.next_height
        while True:
            source.news.clear()
            while buffer.next_height <= source.announced:
                try:
                    await self._advance(buffer)
                except MissingBlockError as error:
                    self._failed_rounds += 1
                    if self._failed_rounds < _ROUNDS and not isinstance(error, PrunedError):
                        raise
                    self._buffer = buffer = await self._skip_missing(buffer)
            self._warming, self._problem, self._behind_from = False, None, buffer.next_height
            try:
                async with asyncio.timeout(self._options.quiet_after):
                    await source.news.wait()
            except TimeoutError:
                if await source.tip_height() > source.announced:
                    raise FeedError("the stream has stopped announcing blocks") from None

    async def _begin(self) -> ConfirmationBuffer:
        chain, options, height = self._chain, self._options, self._source.announced
        [tip] = await self._source.fetch(height, height)
        self._see(tip)
        self._stored = dict(await self._sink.enroll(chain.series, tip.time))
        self._warming = not self._stored
        last_hour = self._stored.get(chain.hourly)
        since = tip.time - options.warm_up if last_hour is None else last_hour + HOUR
        since = max(since, tip.time - max(options.longest_catch_up, options.warm_up))
        oldest = await self._source.block_before(tip, since // HOUR * HOUR - chain.lead)
        first = oldest.height
        if oldest.time > since and self._warming:
            self._note_short_warm_up(first)
        if (last_block := self._stored.get(chain.per_block(TX_COUNT))) is not None:
            if last_hour is None and (first - last_block) * chain.spacing < options.warm_up + HOUR:
                first = min(first, last_block)
            elif first > last_block + 1:
                self._note_gap(last_block + 1, first)
        return ConfirmationBuffer(chain, options.confirmations, first)

    async def _skip_missing(self, buffer: ConfirmationBuffer) -> ConfirmationBuffer:
        """Go on from the first block that the provider still serves, leaving a gap."""
        source, missing = self._source, buffer.next_height
        source.announced = await source.tip_height()
        [tip] = await source.fetch(source.announced, source.announced)
        served = await source.first_served(missing, tip)
        if served.height <= missing:
            self._failed_rounds = 0
            return buffer
        # The oldest block served moves on with the tip, so each new attempt leaves more margin.
        first = min(served.height + 4**self._skips - 1, tip.height)
        self._skips += 1
        if self._warming and buffer.tip is None:
            self._note_short_warm_up(first)
        else:
            self._note_gap(buffer.settled_height + 1, first)
        return ConfirmationBuffer(self._chain, self._options.confirmations, first)

    def _note_short_warm_up(self, first: int) -> None:
        history = (self._source.announced - first) * self._chain.spacing
        self._note_shortfall(
            f"The provider serves no block before {first:,}, so the warm-up has about "
            f"{duration(history)} of history, not {duration(self._options.warm_up)}."
        )

    def _note_gap(self, start: int, end: int) -> None:
        self._note_shortfall(f"Blocks {start:,} to {end - 1:,} are out of reach and stay unknown.")

    def _note_shortfall(self, text: str) -> None:
        logger.warning("%s: %s", self._chain.name, text)
        self._shortfall = text

    async def _advance(self, buffer: ConfirmationBuffer) -> None:
        if buffer.next_height < buffer.settled_height - _DEEPEST_REORG:
            self._buffer = None
            raise FeedError("its blocks do not join up")
        for block in await self._source.fetch(buffer.next_height, self._source.announced):
            if buffer.tip and block.time > buffer.tip.time + _LONGEST_BLOCK_INTERVAL:
                raise FeedError(f"block {block.height:,} is dated {iso(block.time)}")
            if not buffer.extend(block):
                self._note_reorg(buffer)
                break
            self._see(block)
        self._problem, self._failed_rounds, self._skips = None, 0, 0
        self._backoff.reset()
        # Blocks first: after a crash between the two, the stored hours say where to resume.
        for points in buffer.settle():
            await self._store(points)

    def _note_reorg(self, buffer: ConfirmationBuffer) -> None:
        name, height = self._chain.name, buffer.next_height
        if height > buffer.settled_height:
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

    def _note_problem(self, error: BaseException) -> None:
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
        elif self._buffer is None:
            state = "connecting"
        elif (left := tip + 1 - self._buffer.next_height) > _ROUTINE_LAG:
            state = "warming" if self._warming else "catching_up"
            detail = f"{left:,} blocks to fetch."
            progress = 1 - left / max(tip + 1 - self._behind_from, left)
        if state not in ("live", "down") and self._source.pacer.is_slowed:
            detail += " The provider limits our requests, so they have been slowed."
        clock = self._newest and self._newest[0] + int(1000 * (monotonic() - self._newest[1]))
        return FeedStatus(
            name=self._chain.name,
            state=state,
            detail=f"{detail} {self._shortfall}".strip(),
            clock=clock,
            progress=progress,
            reconnects=self._reconnects,
        )
