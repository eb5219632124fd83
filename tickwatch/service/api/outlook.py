"""A series' forecast, decoded on request from its stored state."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from tickwatch.detectors.forecast import Forecast
from tickwatch.service.api.catalogue import clock_of, metrics_of, unknown
from tickwatch.service.api.freshness import Clock, assess
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.engine.base import CORE_PART, NEURAL_PART, WATCH_PART, Engine
from tickwatch.service.engine.market import MarketEngine
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.points import PointEngine
from tickwatch.service.model_folder import ModelFolder
from tickwatch.service.schema.series import is_market, split_series
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.store.commit import read_owner
from tickwatch.service.store.store import Store

Answer = TypeVar("Answer")
_RETRY = {"Retry-After": "5"}


@dataclass(frozen=True, slots=True)
class Outlook(Generic[Answer]):
    clock: Clock
    model: str
    model_name: str | None
    answer: Answer


class Outlooks:
    """`executor` has one thread, since the engines here are shared between requests."""

    def __init__(
        self, store: Store, options: EngineOptions, models: ModelFolder, executor: Executor
    ) -> None:
        self._store, self._models, self._executor = store, models, executor
        self._market = MarketEngine(options, models.models, MINUTE)
        self._points = PointEngine(options, models.models)

    async def ask(
        self, series: str, horizon: int, question: Callable[[Forecast, Clock], Answer]
    ) -> Outlook[Answer]:
        owner, metric = split_series(series)
        stored = await read_owner(self._store, owner, (WATCH_PART, CORE_PART, NEURAL_PART))
        if metric not in metrics_of(owner) or not any(stored.values()):
            raise unknown(series)
        return await asyncio.get_running_loop().run_in_executor(
            self._executor, self._decode, series, stored, horizon, question
        )

    def _decode(
        self,
        series: str,
        stored: Mapping[str, bytes | None],
        horizon: int,
        question: Callable[[Forecast, Clock], Answer],
    ) -> Outlook[Answer]:
        owner, metric = split_series(series)
        engine: Engine[Any] = self._market if is_market(owner) else self._points
        if engine.models is not self._models.models:
            engine.offer(self._models.models)
        try:
            engine.load(owner, stored)
            if owner in engine.damaged:
                detail = (
                    "This series' state is damaged or was made under other settings. "
                    "A scorer is rebuilding it from history."
                )
                raise RefusalError(503, detail, headers=_RETRY)
            clock = clock_of(engine.watch, owner)
            if clock.progress < 1:
                _, reason = assess(series, clock, {})
                raise RefusalError(409, str(reason), headers=_RETRY, progress=clock.progress)
            try:
                model, forecast = engine.predict(owner, metric, horizon)
            except ValueError as error:  # Such as a volume that has always been missing.
                raise RefusalError(409, f"There is no forecast yet: {error}.") from None
            kind, name = (model.forecaster, model.name) if model else ("baseline", None)
            return Outlook(clock, kind, name, question(forecast, clock))
        finally:
            engine.forget(owner)
