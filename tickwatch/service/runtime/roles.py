"""Each role as a coroutine that runs until it is cancelled."""

import asyncio
import socket
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NoReturn

from prometheus_client import make_asgi_app

from tickwatch.service.api.app import create_app
from tickwatch.service.api.context import Context
from tickwatch.service.api.forecasting import Forecasts
from tickwatch.service.api.hub import Hub
from tickwatch.service.metrics import Metrics
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.notify.channels import Recipient
from tickwatch.service.notify.dispatcher import dispatch
from tickwatch.service.notify.health import HealthWatch
from tickwatch.service.runtime.listening import serve_app
from tickwatch.service.runtime.scorer import Scorer
from tickwatch.service.runtime.shard_worker import Scoring
from tickwatch.service.settings import Settings
from tickwatch.service.store.events import newest_cursor
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.store import Retention, Store

_MODELS_EVERY = 2.0


async def score(settings: Settings, store: Store, models: ModelFolder, metrics: Metrics) -> None:
    retention = Retention(settings.history_points, settings.max_events, settings.max_incidents)
    with ThreadPoolExecutor(2, "batch") as batches, ThreadPoolExecutor(2, "step") as steps:
        scoring = Scoring(
            store=store,
            options=settings.engine_options(),
            models=models,
            retention=retention,
            lease_seconds=settings.lease_seconds,
            metrics=metrics,
            batches=batches,
            steps=steps,
        )
        await Scorer(scoring).run()


async def answer(
    settings: Settings,
    store: Store,
    models: ModelFolder,
    metrics: Metrics,
    listener: socket.socket,
    simulated: str | None,
) -> None:
    hub = Hub(store, await Outage("The API").outlast(lambda: newest_cursor(store)))
    with ThreadPoolExecutor(1, "forecast") as decoder, ThreadPoolExecutor(1, "list") as lister:
        context = Context(
            settings=settings,
            store=store,
            hub=hub,
            models=models,
            forecasts=Forecasts(store, hub, settings.engine_options(), models, decoder),
            metrics=metrics,
            executor=lister,
            simulated=simulated,
        )
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(hub.run())
            tasks.create_task(serve_app(create_app(context), listener))


async def notify(
    settings: Settings, store: Store, recipients: Sequence[Sequence[Recipient]], metrics: Metrics
) -> None:
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(HealthWatch(store, settings.silent_after_seconds).run())
        targets = list(zip(settings.notify, recipients, strict=True))
        tasks.create_task(
            dispatch(store, targets, metrics, settings.lease_seconds, settings.public_url)
        )


async def publish_metrics(metrics: Metrics, listener: socket.socket) -> None:
    await serve_app(make_asgi_app(metrics.registry), listener)


async def watch_models(models: ModelFolder) -> NoReturn:
    while True:
        await asyncio.sleep(_MODELS_EVERY)
        await asyncio.to_thread(models.refresh)
