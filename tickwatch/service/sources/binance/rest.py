"""Binance's REST calls, and the limiter that keeps them within its budget. Nothing retries."""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import TypeVar

import httpx
import numpy as np
from numpy.typing import NDArray

from tickwatch.service.pacing import Pacer
from tickwatch.service.schema.errors import FeedError
from tickwatch.service.sources.binance import wire
from tickwatch.service.sources.binance.errors import (
    RejectedError,
    RetryableError,
    describe,
    http_error,
)
from tickwatch.service.sources.binance.options import BinanceOptions
from tickwatch.service.sources.decoding import MalformedError

T = TypeVar("T")


class WeightLimiter:
    """Keeps REST within a share of the weight that Binance allows an IP address each minute.

    The exchange's own count, from the last reply, includes other programs on this address. Once
    the share is spent, one request at a time goes out to learn whether the count has been reset,
    so there is no need to know where the exchange's minute begins.
    """

    def __init__(self, *, share: float, probe_interval: float) -> None:
        self.limit = 1_200  # The lowest known, until exchangeInfo tells.
        self._share = share
        self._probe_interval = probe_interval
        self._used = 0
        self._counted_at = monotonic()
        self._gate = Pacer(0)
        self._queue = asyncio.Lock()

    async def spend(self, weight: int) -> None:
        async with self._queue:
            if monotonic() - self._counted_at > 60:  # A proxy may strip the header.
                self.observe(0)
            if self._used + weight > self._share * self.limit:
                self._gate.hold(self._probe_interval)
            await self._gate.wait()
            self._used += weight

    def observe(self, used: int) -> None:
        self._used, self._counted_at = used, monotonic()

    def pause(self, seconds: float) -> None:
        """Hold back every request. Going on after a 429 earns a ban."""
        self._gate.hold(seconds)


class RestClient:
    def __init__(self, options: BinanceOptions, proxy: str | None) -> None:
        self.problem: str | None = None  # Why the latest request failed, if it did.
        self._options = options
        self._slots = asyncio.Semaphore(options.concurrent_requests)
        self._limiter = WeightLimiter(
            share=options.weight_share, probe_interval=options.weight_probe_interval
        )
        # Given a transport, httpx leaves the environment's proxies alone.
        self._http = httpx.AsyncClient(
            base_url=options.rest_url,
            transport=httpx.AsyncHTTPTransport(proxy=proxy),
            timeout=options.request_timeout,
        )

    async def aclose(self) -> None:
        await self._http.aclose()

    async def time(self) -> int:
        return await self._get("time", 1, wire.parse_time)

    async def listings(self) -> list[wire.Listing]:
        parse = wire.parse_exchange_info
        try:
            listings, limit = await self._get("exchangeInfo", 20, parse, showPermissionSets="false")
        except RejectedError:  # The parameter saves megabytes, but Binance.US may not know it.
            listings, limit = await self._get("exchangeInfo", 20, parse)
        self._limiter.limit = limit or self._limiter.limit
        return listings

    async def tickers(self) -> list[wire.Ticker]:
        return await self._get("ticker/24hr", 80, wire.parse_tickers, type="MINI")

    async def klines(self, symbol: str, start: int, limit: int) -> NDArray[np.void]:
        """The oldest rows from `start` on. The last may still be open."""
        return await self._get(
            "klines",
            2,
            wire.parse_klines,
            symbol=symbol,
            interval="1m",
            startTime=start,
            limit=limit,
        )

    async def _get(
        self, call: str, weight: int, parse: Callable[[bytes], T], **query: str | int
    ) -> T:
        async with self._slots:
            await self._limiter.spend(weight)
            try:
                response = await self._http.get(f"/api/v3/{call}", params=query)
            except httpx.HTTPError as error:
                raise self._failed(RetryableError(describe(error))) from error
            used = response.headers.get("X-MBX-USED-WEIGHT-1M", "")
            if used.isdecimal():
                self._limiter.observe(int(used))
            if response.status_code != httpx.codes.OK:
                raise self._failed(
                    http_error(
                        response.status_code,
                        response.headers.get("Retry-After"),
                        default_pause=self._options.refusal_pause,
                    )
                )
        try:
            result = parse(response.content)
        except MalformedError as error:
            raise self._failed(RetryableError(f"malformed reply to {call}: {error}")) from None
        self.problem = None
        return result

    def _failed(self, error: FeedError) -> FeedError:
        self.problem = str(error)
        if isinstance(error, RetryableError):
            self._limiter.pause(error.pause)
        return error
