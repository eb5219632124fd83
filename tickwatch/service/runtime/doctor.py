"""Checks of the settings, Redis, the feeds, the clock and the targets. Nothing is stored.

Only the endpoints of the settings are asked. A feed is checked by running it, without a warm-up.
"""

import asyncio
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

from redis.exceptions import AuthenticationError, NoPermissionError

from tickwatch.service.addresses import choose_proxy
from tickwatch.service.notify.channels import recipients_of
from tickwatch.service.notify.notice import Notice
from tickwatch.service.notify.retry import try_once
from tickwatch.service.runtime.configured import slips
from tickwatch.service.runtime.feeds import feeds_of
from tickwatch.service.schema.errors import TickwatchError
from tickwatch.service.schema.series import metrics_of, series_id, symbol_owner
from tickwatch.service.schema.sources import VENUES, entries_for
from tickwatch.service.schema.target import Target
from tickwatch.service.schema.ticks import MINUTE, Batch, CandleBatch, Positioning
from tickwatch.service.schema.times import duration, iso
from tickwatch.service.settings import Settings, is_loopback, unknown_variables
from tickwatch.service.sources.sink import Choices, FeedMaker, FeedStatus
from tickwatch.service.store.binaries import choose_binary
from tickwatch.service.store.connection import UNAVAILABLE, connect, describe
from tickwatch.service.store.keys import META
from tickwatch.service.store.status import read_series_ids
from tickwatch.service.store.store import FORMAT, Store

_SKEW = 5000
_NEARLY_FULL = 0.9
# The schemes whose URL names the host that is called, with their usual ports.
_PORTS = {"http": 80, "https": 443, "json": 80, "jsons": 443, "form": 80, "forms": 443}


@dataclass(frozen=True, slots=True)
class Check:
    subject: str
    result: Literal["ok", "warning", "error"]
    text: str


class Doctor:
    """Each endpoint gets `seconds` to answer. With `send`, each recipient gets a test message."""

    def __init__(self, settings: Settings, *, seconds: float, send: bool) -> None:
        self._settings, self._seconds, self._send = settings, seconds, send
        self._series: set[str] = set()
        self._skews: dict[str, float] = {}

    async def run(self) -> list[Check]:
        targets = map(self._target, self._settings.notify)
        redis, feeds, *others = await asyncio.gather(self._redis(), self._feeds(), *targets)
        notify = [check for checks in others for check in checks]
        no_target = Check(
            "targets", "warning", "There are none. For messages, set TICKWATCH_NOTIFY."
        )
        return [*self._review(), *redis, *feeds, self._clock(), *(notify or [no_target])]

    def _review(self) -> list[Check]:
        settings = self._settings
        warnings = [*unknown_variables(), *(slips(settings, self._series) if self._series else ())]
        checks = [Check("settings", "warning", warning) for warning in warnings]
        if not (is_loopback(settings.host) or settings.has_keys or settings.allow_anonymous):
            text = f"Other machines can reach {settings.host}. Set TICKWATCH_API_KEYS."
            checks.append(Check("settings", "error", text))
        return checks or [Check("settings", "ok", "They are valid.")]

    async def _redis(self) -> list[Check]:
        if not self._settings.redis_url:
            return [await asyncio.to_thread(self._embedded)]
        url = self._settings.redis_url.get_secret_value()
        try:
            async with asyncio.timeout(self._seconds):
                redis = await connect(url)
                try:
                    problems = await self._inspect(Store(redis, "", self._settings.shards))
                finally:
                    await redis.aclose()
        except TickwatchError as error:
            return [Check("redis", "error", str(error))]
        except (AuthenticationError, NoPermissionError):
            text = "refuses this login. Correct the user and password in TICKWATCH_REDIS_URL."
        except UNAVAILABLE as error:
            text = f"is away ({type(error).__name__}). Start it, or correct TICKWATCH_REDIS_URL."
        else:
            return problems or [Check("redis", "ok", f"{describe(url)} answers.")]
        return [Check("redis", "error", f"{describe(url)} {text}")]

    async def _inspect(self, store: Store) -> list[Check]:
        self._skews["Redis"] = 1000 * time.time() - await store.time()
        version, shards = await store.redis.hmget(META, ["format", "shards"])
        if version and version.isdigit() and int(version) > FORMAT:
            return [Check("redis", "error", "A newer tickwatch wrote this store. Upgrade.")]
        if shards and int(shards) != self._settings.shards:
            text = f"The store has {int(shards)} shards. Set TICKWATCH_SHARDS to that."
            return [Check("redis", "error", text)]
        self._series |= await read_series_ids(store)
        problems = []
        with suppress(*UNAVAILABLE):  # A hosted Redis may not allow INFO.
            info = await store.redis.info()
            if (most := info.get("maxmemory")) and info.get("maxmemory_policy") != "noeviction":
                problems.append("It may evict keys. Set its maxmemory-policy to noeviction.")
            if most and info["used_memory"] > _NEARLY_FULL * most:
                problems.append("It is nearly full. Raise maxmemory, or lower HISTORY_POINTS.")
            if info.get("aof_enabled") == 0:
                problems.append("Its restart would lose recent data. Set its appendonly to yes.")
        return [Check("redis", "warning", text) for text in problems]

    def _embedded(self) -> Check:
        folder = self._settings.data_dir.absolute()
        nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            return Check("redis", "error", f"Cannot write to {folder}. Change TICKWATCH_DATA_DIR.")
        try:
            binary = choose_binary(folder / "redis")
        except (TickwatchError, OSError) as error:
            return Check("redis", "error", str(error))
        return Check("redis", "ok", f"The embedded server is {binary}, with its data in {folder}.")

    async def _feeds(self) -> list[Check]:
        days = {name: 0 for name in Settings.model_fields if name.endswith("warm_up_days")}
        settings = self._settings.model_copy(update=days)
        try:
            makers = feeds_of(settings)
            unused = {venue for venue in VENUES if not entries_for(venue, settings.symbols)}
        except TickwatchError as error:
            return [Check("feeds", "error", str(error))]
        checks = (self._feed(name, make) for name, make in makers.items() if name not in unused)
        return await asyncio.gather(*checks)

    async def _feed(self, name: str, make_feed: FeedMaker) -> Check:
        probe, subject = _Probe(name), f"feed {name}"
        running = asyncio.create_task(make_feed(probe).run())
        running.add_done_callback(lambda _: probe.settled.set())
        with suppress(TimeoutError):
            await asyncio.wait_for(probe.settled.wait(), self._seconds)
        running.cancel()
        await asyncio.wait([running])
        self._series |= probe.series
        if probe.skew is not None:
            self._skews[name] = probe.skew
        state, detail = probe.status.state, probe.status.detail
        if state == "live":
            text = f"Live, with {len(probe.series):,} series. {detail}".rstrip()
            return Check(subject, "warning" if detail else "ok", text)
        variables = f"TICKWATCH_{name.upper().replace('-', '_')}_*_URL"
        detail = detail or f"It is still {state.replace('_', ' ')} after {self._seconds:g} s."
        result: Literal["warning", "error"] = (
            "error" if state in ("down", "connecting") else "warning"
        )
        return Check(
            subject, result, f"{detail} Check the network, {variables} and TICKWATCH_PROXY."
        )

    def _clock(self) -> Check:
        if not self._skews:
            return Check("clock", "ok", "Not checked: no venue or outside Redis gave the time.")
        name, skew = max(self._skews.items(), key=lambda item: abs(item[1]))
        if abs(skew) <= _SKEW:
            return Check("clock", "ok", f"Within {_SKEW // 1000} s of {', '.join(self._skews)}.")
        way = f"{duration(abs(skew))} {'ahead of' if skew > 0 else 'behind'}"
        text = f"This machine is {way} {name}. Turn on NTP: webhook receivers refuse wrong times."
        return Check("clock", "warning", text)

    async def _target(self, target: Target) -> list[Check]:
        try:
            recipients = recipients_of(target, self._settings)
            if not self._send:
                return [await self._reach(target)]
        except TickwatchError as error:
            return [Check(f"target {target.label}", "error", str(error))]
        now = iso(int(time.time() * 1000))
        notice = Notice.about_service("test", now, now, "info", "tickwatch", "This target works.")
        errors = await asyncio.gather(*(try_once(recipient, notice) for recipient in recipients))
        return [
            Check(f"target {recipient.label}", "error", f"{error}. Check its URL and its secret.")
            if error
            else Check(f"target {recipient.label}", "ok", "It took a test message.")
            for recipient, error in zip(recipients, errors, strict=True)
        ]

    async def _reach(self, target: Target) -> Check:
        """Connect to the host, if the URL names one and no proxy is in the way. Nothing is sent."""
        url, subject = target.url.get_secret_value(), f"target {target.label}"
        parts, untried = urlsplit(url), "Add --send to try a message."
        if parts.scheme not in _PORTS or self._settings.proxy or choose_proxy(None, url):
            return Check(subject, "ok", f"Its URL is valid. {untried}")
        try:
            async with asyncio.timeout(self._seconds):
                port = parts.port or _PORTS[parts.scheme]
                _, writer = await asyncio.open_connection(parts.hostname, port)
        except (OSError, ValueError) as error:
            text = f"Cannot connect ({type(error).__name__}). Check its URL's host and port."
            return Check(subject, "error", text)
        writer.close()
        return Check(subject, "ok", f"Its host answers. {untried}")


class _Probe:
    """A sink that keeps only the feed's series, its last status, and how far our clock is ahead."""

    def __init__(self, name: str) -> None:
        self._name, self.series = name, set[str]()
        self.status = FeedStatus(name=name, state="connecting")
        self.skew: float | None = None
        self.settled = asyncio.Event()

    async def enroll(self, symbols: Sequence[str], now: int) -> Mapping[str, int]:
        if self._name not in VENUES:
            self.series = set(symbols)
            return {}
        owners = [symbol_owner(symbol, self._name) for symbol in symbols]
        self.series = {series_id(owner, metric) for owner in owners for metric in metrics_of(owner)}
        self.skew = 1000 * time.time() - now if self.skew is None else self.skew
        # As if their bars were stored, so that the feed goes straight to its stream.
        return dict.fromkeys(symbols, now - 2 * MINUTE)

    async def append(self, batch: Batch) -> None:
        pass

    async def enroll_readings(self, series: Sequence[str], now: int) -> Mapping[str, int]:
        self.series |= set(series)
        return dict.fromkeys(series, now)

    async def add_evidence(self, positions: Sequence[Positioning]) -> None:
        pass

    async def prime(self, hours: CandleBatch) -> None:
        pass

    async def choices(self, known: Choices | None = None) -> Choices:
        if known is not None:
            await asyncio.Event().wait()
        return Choices()

    async def in_incidents(self) -> frozenset[str]:
        return frozenset()

    async def report(self, status: FeedStatus | None) -> None:
        self.status = status or self.status
        if self.status.state in ("live", "down"):
            self.settled.set()
