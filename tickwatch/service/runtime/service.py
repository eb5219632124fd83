"""One process: a store and some roles, started in order and stopped in reverse."""

import asyncio
import logging
import signal
from collections.abc import Collection, Coroutine, Mapping
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any, Self

from redis.exceptions import AuthenticationError, NoPermissionError

from tickwatch.service.metrics import Metrics
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.notify.channels import recipients_of
from tickwatch.service.runtime import roles
from tickwatch.service.runtime.configured import apply_rules, warn_of_slips
from tickwatch.service.runtime.feeds import feeds_of
from tickwatch.service.runtime.ingest import ingest
from tickwatch.service.runtime.listening import open_port, url_of
from tickwatch.service.runtime.tuning import tune_process
from tickwatch.service.schema.errors import InputError, StoreError
from tickwatch.service.settings import Settings, is_loopback, unknown_variables
from tickwatch.service.sources.sink import FeedMaker
from tickwatch.service.store.connection import describe
from tickwatch.service.store.embedded import EmbeddedServer
from tickwatch.service.store.migration import migrate
from tickwatch.service.store.notices import read_place
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.presence import clear_leases
from tickwatch.service.store.store import Store
from tickwatch.service.store.watchlist import ChoiceReader

logger = logging.getLogger(__name__)

ROLES = ("ingest", "score", "api", "notify")
_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class Service:
    def __init__(
        self,
        settings: Settings,
        *,
        only: Collection[str] = (),
        feeds: Mapping[str, FeedMaker] | None = None,
        simulated: str | None = None,
    ) -> None:
        self._settings, self._roles, self._simulated = settings, set(only or ROLES), simulated
        self._feeds = feeds_of(settings) if feeds is None else feeds
        self._exits = AsyncExitStack()
        self._tasks: list[asyncio.Task[Any]] = []
        self.url: str | None = None
        for warning in unknown_variables():
            logger.warning("%s", warning)
        if self._roles != set(ROLES) and not settings.redis_url:
            raise InputError("--role needs a Redis that all roles share. Set TICKWATCH_REDIS_URL.")
        targets = settings.notify if "notify" in self._roles else []
        self._recipients = [recipients_of(target, settings) for target in targets]
        exposed = "api" in self._roles and not is_loopback(settings.host)
        if exposed and not (settings.has_keys or settings.allow_anonymous):
            raise InputError(
                f"other machines can reach {settings.host}. Set TICKWATCH_API_KEYS, or "
                "TICKWATCH_ALLOW_ANONYMOUS=true to let anyone in."
            )

    async def __aenter__(self) -> Self:
        try:
            await self._start()
        except BaseException:
            await self._exits.aclose()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._exits.aclose()

    async def run(self) -> None:
        """Raises the error of the first part to fail."""
        if not self._tasks:
            logger.warning("This role has nothing to do: it has no feeds or no notify targets")
            await asyncio.Event().wait()
        done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()

    async def _start(self) -> None:
        settings, metrics = self._settings, Metrics()
        listener = None
        if "api" in self._roles:
            listener = self._exits.enter_context(open_port(settings.host, settings.port))
        if settings.metrics_port is not None:
            port = self._exits.enter_context(open_port(settings.host, settings.metrics_port))
            self._spawn(roles.publish_metrics(metrics, port))
        store = self.store = await self._open_store()
        if self._roles & {"api", "score"}:
            models = await asyncio.to_thread(ModelFolder, settings.models_folder)
            self._spawn(roles.watch_models(models))
        await Outage("The service").outlast(
            partial(self._migrate, models if "score" in self._roles else None)
        )
        if listener:
            self._spawn(roles.answer(settings, store, models, metrics, listener, self._simulated))
            self.url = url_of(listener)
            logger.info("Listening on %s", self.url)
        if self._recipients:
            # Before anything is scored, so that a new target misses nothing.
            for target in settings.notify:
                await Outage("The service").outlast(partial(read_place, store, target.id))
            self._spawn(roles.notify(settings, store, self._recipients, metrics))
        if "score" in self._roles:
            await Outage("The service").outlast(partial(apply_rules, store, settings.rules))
            self._spawn(roles.score(settings, store, models, metrics))
        self._exits.push_async_callback(_stop, asyncio.create_task(warn_of_slips(store, settings)))
        if "ingest" in self._roles:
            choices = ChoiceReader(store)
            for name, make_feed in self._feeds.items():
                self._spawn(ingest(store, name, make_feed, settings.catch_up_hours, choices))

    async def _migrate(self, models: ModelFolder | None) -> None:
        """Only a scorer knows the settings and models that the old state was made under."""
        if models is None and not await self.store.is_current():
            logger.warning("The store has an older format. Waiting for a scorer to migrate it.")
        options = self._settings.engine_options()
        while not await self.store.is_current():
            if not (models and await migrate(self.store, options, models.models)):
                await asyncio.sleep(1)

    async def _open_store(self) -> Store:
        settings = self._settings
        if settings.redis_url:
            url = settings.redis_url.get_secret_value()
        else:
            server = await self._exits.enter_async_context(EmbeddedServer(settings.data_dir))
            self._spawn(server.supervise())
            url = server.url

        async def attempt() -> Store:
            try:
                return await Store.open(url, shards=settings.shards)
            except (AuthenticationError, NoPermissionError) as error:
                raise StoreError(f"{describe(url)} refuses this login: {error}") from None

        store = await Outage("The service").outlast(attempt)
        self._exits.push_async_callback(store.close)
        if not settings.redis_url:
            await clear_leases(store, [target.id for target in settings.notify])
        return store

    def _spawn(self, part: Coroutine[Any, Any, Any]) -> None:
        self._tasks.append(task := asyncio.create_task(part))
        self._exits.push_async_callback(_stop, task)


async def _stop(task: asyncio.Task[Any]) -> None:
    task.cancel()
    await asyncio.wait([task])


def run_until_signalled(main: Coroutine[Any, Any, None]) -> None:
    """SIGTERM, SIGHUP or Ctrl+C cancels `main` and lets it clean up. A second ends it at once."""

    async def guarded() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(main)

        def stop() -> None:
            if task.cancelling():  # A closing terminal can send SIGHUP twice.
                return
            logger.info("Stopping")
            task.cancel()
            for number in (signal.SIGINT, signal.SIGTERM):
                loop.remove_signal_handler(number)
                signal.signal(number, signal.SIG_DFL)

        # Under `nohup`, SIGHUP stays ignored.
        handled = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
        for number in {signal.SIGINT, signal.SIGTERM, *handled}:
            loop.add_signal_handler(number, stop)
        with suppress(asyncio.CancelledError):
            await task

    tune_process()
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        runner.run(guarded())


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:  # It has no wheel for Windows or PyPy.
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()
