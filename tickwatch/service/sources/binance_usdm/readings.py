"""Turns a perpetual's funding, open interest and liquidations into series, and into evidence."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Protocol, TypeAlias

import numpy as np

from tickwatch.service.schema.sources import FUNDING, LIQUIDATIONS, OPEN_INTEREST
from tickwatch.service.schema.ticks import DAY, HOUR, MINUTE, POINT, PointBatch, Positioning
from tickwatch.service.sources.binance_usdm.wire import Liquidation, Mark
from tickwatch.service.sources.sink import TickSink
from tickwatch.service.sources.venue.clock import ExchangeClock
from tickwatch.service.sources.venue.errors import RetryableError
from tickwatch.service.sources.venue.options import VenueOptions
from tickwatch.service.sources.venue.reorder import minute_of

logger = logging.getLogger(__name__)

Reading: TypeAlias = tuple[int, float]

OPEN_INTEREST_STEP = 5 * MINUTE  # The finest that has a history.
_OPEN_INTEREST_KEPT = 29 * DAY
_USUAL_FUNDING = 8 * HOUR
_METRICS = (FUNDING, OPEN_INTEREST, LIQUIDATIONS)


class Rest(Protocol):
    @property
    def name(self) -> str: ...

    async def funding_intervals(self) -> dict[str, int]: ...

    async def funding_rates(self, symbol: str, start: int) -> list[Reading]: ...

    async def open_interest(self, symbol: str) -> Reading: ...

    async def past_open_interest(self, symbol: str, start: int, end: int) -> list[Reading]: ...


@dataclass(slots=True)
class _Perpetual:
    """What has been heard of one symbol in the last hour.

    Attributes:
        liquidated: By minute. A minute in which the stream said nothing of the symbol is absent.
        stored: By metric, the time of its last stored point.
        repair_at: When to ask again for history that it lacks.
    """

    mark: Mark | None = None
    liquidated: dict[int, float] = field(default_factory=dict)
    open_interest: dict[int, float] = field(default_factory=dict)
    stored: dict[str, int] = field(default_factory=dict)
    repair_at: dict[str, int] = field(default_factory=dict)


class Readings:
    """Funding is stored as it is settled, for eight hours, so that every symbol's reads alike."""

    def __init__(self, rest: Rest, options: VenueOptions, *, funding_warm_up: int) -> None:
        self._rest, self._options, self._funding_warm_up = rest, options, funding_warm_up
        self._heard: defaultdict[str, _Perpetual] = defaultdict(_Perpetual)
        self._followed: dict[str, _Perpetual] = {}
        self._intervals: dict[str, int] = {}
        self._intervals_at = -DAY
        self._warned_at = -np.inf

    def receive(self, event: Mark | Liquidation) -> None:
        own, minute = self._heard[event.symbol], minute_of(event.time)
        if isinstance(event, Mark):
            own.mark = event
            own.liquidated.setdefault(minute, 0.0)
        else:
            own.liquidated[minute] = own.liquidated.get(minute, 0.0) + event.value

    async def run(
        self, sink: TickSink, clock: ExchangeClock, symbols: Callable[[], Sequence[str]]
    ) -> None:
        """Each kind has a task, so that a slow request delays no other."""
        self._sink, self._clock, self._symbols = sink, clock, symbols
        async with asyncio.TaskGroup() as tasks:
            await self._enroll()
            for job in (self._close_minute, self._poll_open_interest, self._repair):
                tasks.create_task(self._each_minute(job))

    async def _each_minute(self, job: Callable[[int], Awaitable[None]]) -> None:
        """Call `job` with the start of each minute, once the frames from before it are in."""
        done = 0
        while True:
            heard = self._clock.ago(self._options.coalesce) - self._options.close_deadline
            if minute_of(heard) > done:
                await job(done := minute_of(heard))
            await asyncio.sleep(4 * self._options.poll_interval)

    async def _enroll(self) -> None:
        if (symbols := self._symbols()) == list(self._followed):
            return
        ids = [self._id(symbol, metric) for symbol in symbols for metric in _METRICS]
        stored = await self._sink.enroll_readings(ids, self._clock.now)
        self._followed = {symbol: self._heard[symbol] for symbol in symbols}
        self._heard = defaultdict(_Perpetual, self._followed)
        for symbol, own in self._followed.items():
            own.stored |= {m: stored[id] for m in _METRICS if (id := self._id(symbol, m)) in stored}

    async def _close_minute(self, now: int) -> None:
        await self._enroll()
        closed = {
            symbol: sorted(reading for reading in own.liquidated.items() if reading[0] < now)
            for symbol, own in self._followed.items()
        }
        await self._append(LIQUIDATIONS, closed)
        for own in self._followed.values():
            own.liquidated = {t: v for t, v in own.liquidated.items() if t >= now - HOUR}
            own.open_interest = {t: v for t, v in own.open_interest.items() if t >= now - HOUR}

    async def _poll_open_interest(self, now: int) -> None:
        due: dict[str, list[Reading]] = {}

        async def poll(symbol: str, own: _Perpetual) -> None:
            try:
                time, amount = await self._rest.open_interest(symbol)
            except RetryableError as error:
                return self._warn(OPEN_INTEREST, symbol, error)
            own.open_interest[minute := minute_of(time)] = amount
            if minute == own.stored.get(OPEN_INTEREST, 0) + OPEN_INTEREST_STEP:
                due[symbol] = [(minute, amount)]
            return None

        async with asyncio.TaskGroup() as requests:
            for symbol, own in self._followed.items():
                requests.create_task(poll(symbol, own))
        await self._append(OPEN_INTEREST, due)
        await self._sink.add_evidence([self._positioning(s, now) for s in self._followed])

    async def _repair(self, now: int) -> None:
        """Fetch settled funding, and the open interest that polling has missed."""
        for symbol, own in list(self._followed.items()):
            for metric, fetch in ((FUNDING, self._funding), (OPEN_INTEREST, self._open_interest)):
                try:
                    if now >= own.repair_at.get(metric, 0):
                        await self._append(metric, {symbol: await fetch(symbol, own, now)})
                except RetryableError as error:
                    self._warn(metric, symbol, error)

    async def _funding(self, symbol: str, own: _Perpetual, now: int) -> list[Reading]:
        if now - self._intervals_at >= HOUR:
            self._intervals, self._intervals_at = await self._rest.funding_intervals(), now
        interval, last = self._intervals.get(symbol, _USUAL_FUNDING), own.stored.get(FUNDING)
        if own.mark and not own.mark.next_funding:  # A dated future.
            return []
        if last is not None and now < last + interval:
            return []
        start = max(0, now - self._funding_warm_up) if last is None else last + MINUTE
        rates, found = await self._rest.funding_rates(symbol, start), []
        for time, rate in rates:
            # Intervals change, so the gap since the last settlement is what a rate was paid for.
            paid_for = time - last if last and HOUR <= time - last <= _USUAL_FUNDING else interval
            found.append((last := time, round(rate * _USUAL_FUNDING / paid_for, 10)))
        if not rates and now - (last or 0) > interval + 10 * MINUTE:
            own.repair_at[FUNDING] = now + HOUR
        return found

    async def _open_interest(self, symbol: str, own: _Perpetual, now: int) -> list[Reading]:
        last = own.stored.get(OPEN_INTEREST, now - self._options.warm_up - OPEN_INTEREST_STEP - 1)
        if now <= last + OPEN_INTEREST_STEP:
            return []
        start = max(last + 1, now - _OPEN_INTEREST_KEPT, 0)
        past = dict(await self._rest.past_open_interest(symbol, start, now))
        own.open_interest |= {time: amount for time, amount in past.items() if time >= now - HOUR}
        own.repair_at[OPEN_INTEREST] = now + (0 if past else OPEN_INTEREST_STEP)
        # History trails the present, and what has been polled bridges that.
        polled = {
            t: amount for t, amount in own.open_interest.items() if t % OPEN_INTEREST_STEP == 0
        }
        return sorted((polled | past).items())

    def _positioning(self, symbol: str, now: int) -> Positioning:
        own, interval = self._followed[symbol], self._intervals.get(symbol, _USUAL_FUNDING)
        amounts = [
            amount for time, amount in sorted(own.open_interest.items()) if time >= now - HOUR
        ]
        mark = (
            own.mark if own.mark and own.mark.next_funding and own.mark.time >= now - HOUR else None
        )
        return Positioning(
            owner=f"{self._rest.name}:{symbol}",
            time=now,
            open_interest=amounts[-1] / amounts[0] - 1 if len(amounts) > 1 and amounts[0] else None,
            liquidated=sum(value for time, value in own.liquidated.items() if time >= now - HOUR),
            funding=mark.rate * _USUAL_FUNDING / interval if mark else None,
        )

    async def _append(self, metric: str, readings: Mapping[str, Sequence[Reading]]) -> None:
        """Store those of each symbol's readings that are newer than its last."""
        series, owners, rows = list[str](), list[int](), []
        for symbol, own in readings.items():
            stored = self._heard[symbol].stored
            if new := [(t, t, value, np.nan) for t, value in own if t > stored.get(metric, -1)]:
                owners += [len(series)] * len(new)
                series.append(self._id(symbol, metric))
                rows += new
                stored[metric] = new[-1][0]
        if rows:
            await self._sink.append(PointBatch(series, np.array(owners), np.array(rows, POINT)))

    def _id(self, symbol: str, metric: str) -> str:
        return f"{self._rest.name}:{symbol}:{metric}"

    def _warn(self, metric: str, symbol: str, error: RetryableError) -> None:
        if monotonic() - self._warned_at > 60:  # In an outage, every request fails.
            self._warned_at = monotonic()
            logger.warning("No %s of %s, for now: %s", metric.replace("_", " "), symbol, error)
