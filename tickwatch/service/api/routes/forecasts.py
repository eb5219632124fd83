"""Forecasts and the chance of passing a level."""

from functools import lru_cache, partial
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Request, Response

from tickwatch.detectors.baseline.forecasters import MAX_HORIZON
from tickwatch.service.api.context import Context, context_of
from tickwatch.service.api.forecasting import Dated
from tickwatch.service.api.freshness import Clock, assess
from tickwatch.service.api.parameters import SeriesId
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.engine.engine import Engine
from tickwatch.service.schema import bodies
from tickwatch.service.schema.bodies import Exceedance, Step
from tickwatch.service.schema.series import is_market, split_series
from tickwatch.service.schema.times import iso, later

router = APIRouter(tags=["forecasts"])

Horizon = Annotated[int, Query(ge=1, le=MAX_HORIZON, description="In steps of the series.")]
_MOST_LEVELS = 99
_RAREST = 1e-6
_MOST_KEPT = 4096
_LARGEST_KEPT = 600  # Quantiles, over all steps.


@router.get("/v1/series/{id:path}/forecast", responses=gives(bodies.Forecast))
async def forecast(
    request: Request,
    id: SeriesId,
    horizon: Horizon = 24,
    quantiles: Annotated[str, Query(description="Comma-separated.")] = "0.05,0.5,0.95",
) -> Response:
    """Quantiles of each of the next steps. A series that is warming up gets a 409."""
    context = context_of(request)
    dated = await _forecast_of(context, id, horizon, _levels(quantiles))
    dated.answer.stale = await _is_stale(context, id, dated.clock)
    return reply(dated.answer)


@router.get("/v1/series/{id:path}/exceedance", responses=gives(Exceedance))
async def exceedance(
    request: Request,
    id: SeriesId,
    level: Annotated[float, Query(allow_inf_nan=False)],
    horizon: Horizon = 1,
) -> Response:
    """The chance of being above, and at or below, a level `horizon` steps from now."""
    context = context_of(request)

    def chances(engine: Engine, clock: Clock) -> Exceedance:
        model, forecast = engine.predict(*split_series(id), horizon)
        below = float(forecast.cdf(level)[-1])
        return Exceedance(
            series=id,
            as_of=iso(clock.last_time),
            model=model.forecaster if model else "baseline",
            stale=False,
            time=iso(later(clock.last_time, clock.interval, horizon)),
            horizon=horizon,
            level=level,
            above=1 - below,
            below=below,
        )

    dated = await context.forecasts.ask(id, chances)
    dated.answer.stale = await _is_stale(context, id, dated.clock)
    return reply(dated.answer)


@lru_cache(64)
def _levels(text: str) -> tuple[float, ...]:
    try:
        levels = sorted({float(part) for part in text.split(",")})
    except ValueError:
        levels = []
    if not (0 < len(levels) <= _MOST_LEVELS and all(_RAREST <= q <= 1 - _RAREST for q in levels)):
        raise RefusalError(
            422,
            f"quantiles: give 1 to {_MOST_LEVELS} numbers from {_RAREST:f} to {1 - _RAREST}, "
            "such as 0.05,0.5,0.95",
        )
    return tuple(levels)


async def _forecast_of(
    context: Context, series: str, horizon: int, levels: tuple[float, ...]
) -> Dated[bodies.Forecast]:
    """A market forecast holds until its shard's next commit."""
    request, kept = (series, horizon, levels), context.answers
    commit = context.hub.commits.get(context.store.shards.of(split_series(series)[0]).name)
    if (known := kept.get(request)) and known[0] == commit:
        return known[1]
    is_small = horizon * len(levels) <= _LARGEST_KEPT
    question = partial(_forecast, series, horizon, levels)
    dated = await context.forecasts.ask(series, question, is_quick=is_small and bool(kept))
    if commit and is_market(series) and is_small:
        if len(kept) >= _MOST_KEPT:
            del kept[next(iter(kept))]
        kept[request] = commit, dated
    return dated


def _forecast(
    series: str, horizon: int, levels: tuple[float, ...], engine: Engine, clock: Clock
) -> bodies.Forecast:
    model, forecast = engine.predict(*split_series(series), horizon)
    names = [repr(level) for level in levels]
    times, rows = _times(clock.last_time, clock.interval, horizon), forecast.quantiles(levels)
    steps = [
        Step(time, dict(zip(names, row, strict=True)))
        for time, row in zip(times, rows.tolist(), strict=True)
    ]
    return bodies.Forecast(
        series=series,
        as_of=iso(clock.last_time),
        model=model.forecaster if model else "baseline",
        model_name=model.name if model else None,
        stale=False,
        steps=msgspec.Raw(msgspec.json.encode(steps)),  # type: ignore[arg-type]
    )


@lru_cache(16)
def _times(last: int, interval: int, horizon: int) -> list[str]:
    return [iso(later(last, interval, k)) for k in range(1, horizon + 1)]


async def _is_stale(context: Context, series: str, clock: Clock) -> bool:
    return assess(series, clock, await context.feeds())[0] != "ready"
