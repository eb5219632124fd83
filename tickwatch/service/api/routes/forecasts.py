"""Forecasts and the chance of passing a level."""

from functools import lru_cache, partial
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Request, Response

from tickwatch.detectors.baseline.forecasters import MAX_HORIZON
from tickwatch.detectors.forecast import Forecast
from tickwatch.service.api.context import Context, context_of
from tickwatch.service.api.freshness import Clock, assess
from tickwatch.service.api.outlook import Outlook
from tickwatch.service.api.parameters import SeriesId
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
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
    outlook = await _steps_of(context, id, horizon, _levels(quantiles))
    return reply(
        bodies.Forecast(
            series=id,
            as_of=iso(outlook.clock.last_time),
            model=outlook.model,
            model_name=outlook.model_name,
            stale=_is_stale(context, id, outlook.clock),
            steps=outlook.answer,  # type: ignore[arg-type]
        )
    )


@router.get("/v1/series/{id:path}/exceedance", responses=gives(Exceedance))
async def exceedance(
    request: Request,
    id: SeriesId,
    level: Annotated[float, Query(allow_inf_nan=False)],
    horizon: Horizon = 1,
) -> Response:
    """The chance of being above, and at or below, a level `horizon` steps from now."""
    context = context_of(request)
    outlook = await context.outlooks.ask(id, horizon, lambda f, _: float(f.cdf(level)[-1]))
    clock = outlook.clock
    return reply(
        Exceedance(
            series=id,
            as_of=iso(clock.last_time),
            model=outlook.model,
            stale=_is_stale(context, id, clock),
            time=iso(later(clock.last_time, clock.interval, horizon)),
            horizon=horizon,
            level=level,
            above=1 - outlook.answer,
            below=outlook.answer,
        )
    )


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


async def _steps_of(
    context: Context, series: str, horizon: int, levels: tuple[float, ...]
) -> Outlook[msgspec.Raw]:
    """A market forecast holds until its shard's next commit. Pushed points must show at once."""
    request, kept = (series, horizon, levels), context.forecasts
    commit = context.hub.commits.get(context.store.shards.of(split_series(series)[0]).name)
    if (known := kept.get(request)) and known[0] == commit and context.hub.outage.cause is None:
        return known[1]
    outlook = await context.outlooks.ask(series, horizon, partial(_encode_steps, levels))
    if commit and is_market(series) and horizon * len(levels) <= _LARGEST_KEPT:
        if len(kept) >= _MOST_KEPT:
            del kept[next(iter(kept))]
        kept[request] = commit, outlook
    return outlook


def _encode_steps(levels: tuple[float, ...], forecast: Forecast, clock: Clock) -> msgspec.Raw:
    names = [repr(level) for level in levels]
    steps = [
        Step(iso(later(clock.last_time, clock.interval, k)), dict(zip(names, row, strict=True)))
        for k, row in enumerate(forecast.quantiles(levels).tolist(), 1)
    ]
    return msgspec.Raw(msgspec.json.encode(steps))


def _is_stale(context: Context, series: str, clock: Clock) -> bool:
    return assess(series, clock, context.hub.feeds)[0] != "ready"
