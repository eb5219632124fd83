"""Forecasts, the chance of passing or touching a level, and value at risk."""

import asyncio
from functools import lru_cache, partial
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from tickwatch.detectors.horizon import MAX_HORIZON, PriceFan
from tickwatch.service.api.catalogue import unknown
from tickwatch.service.api.context import Context, context_of
from tickwatch.service.api.forecasting import Dated
from tickwatch.service.api.freshness import Clock, assess
from tickwatch.service.api.parameters import Limit, Patterns, SeriesId
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.api.steps import Shape, encode_steps
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.prediction import Prediction, longest_horizon, predict
from tickwatch.service.schema.bodies import Exceedance, Forecast, ForecastList, Risk, Sides
from tickwatch.service.schema.series import PRICE, VOLUME, is_market, matcher, split_series
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso, later

router = APIRouter(tags=["forecasts"])

Horizon = Annotated[
    int,
    Query(ge=1, le=MAX_HORIZON, description="In steps: up to 1,440 for candles, else up to 60."),
]
Quantiles = Annotated[str, Query(description="Comma-separated.")]
Extremes = Annotated[
    bool, Query(description="For prices, add the quantiles of the lowest low and highest high.")
]
_USUAL_LEVELS = "0.05,0.5,0.95"
_MOST_LEVELS = 99
_RAREST = 1e-6
# Up to this many numbers, a forecast takes less time than handing it to a thread.
_QUICK = 5000


@router.get("/v1/series/{id:path}/forecast", responses=gives(Forecast))
async def forecast(
    request: Request,
    id: SeriesId,
    horizon: Horizon = 24,
    every: Annotated[int, Query(ge=1, description="Keep every so many steps, and the last.")] = 1,
    quantiles: Quantiles = _USUAL_LEVELS,
    extremes: Extremes = False,
) -> Response:
    """Quantiles of each of the next steps. A series that is warming up gets a 409."""
    shape = Shape(horizon, min(every, horizon), _levels(quantiles), extremes)
    return reply(await _forecast_of(context_of(request), id, shape))


@router.get("/v1/forecasts", responses=gives(ForecastList))
async def forecasts(
    request: Request,
    series: Patterns = [],  # noqa: B006  (FastAPI copies it)
    horizon: Horizon = 24,
    quantiles: Quantiles = _USUAL_LEVELS,
    extremes: Extremes = False,
    after: str = "",
    limit: Limit = 1000,
) -> Response:
    """The last step of many series' forecasts, by id. `skipped` says why a series has none."""
    context, fits = context_of(request), matcher(series)
    shape = Shape(horizon, horizon, _levels(quantiles), extremes)
    known = {entry.id for entry in await context.entries() if fits(entry.id)}
    named = {pattern for pattern in series if "*" not in pattern} - known
    named = {pattern for pattern in named if not any(map(matcher([pattern]), known))}
    ids = sorted(id for id in known | named if id > after)
    page = ForecastList([], ids[limit - 1] if len(ids) > limit else None, {})
    for id in ids[:limit]:
        try:
            if id not in known:
                raise unknown(id)
            page.items.append(await _forecast_of(context, id, shape))
        except RefusalError as refusal:
            page.skipped[id] = str(refusal)
        await asyncio.sleep(0)  # Alerts and other requests must not wait for the whole list.
    return reply(page)


@router.get("/v1/series/{id:path}/exceedance", responses=gives(Exceedance))
async def exceedance(
    request: Request,
    id: SeriesId,
    level: Annotated[float, Query(allow_inf_nan=False)],
    horizon: Horizon = 1,
) -> Response:
    """The chance of being above, and at or below, a level `horizon` steps from now.

    For a price, `touch` is the chance that a low or a high reaches it at any time up to then.
    """
    context, metric = context_of(request), split_series(id)[1]
    _check_horizon(id, horizon)
    if metric == PRICE and level <= 0:
        raise RefusalError(422, "level: a price must be above 0")
    if metric == VOLUME and level < 0:
        raise RefusalError(422, "level: a volume must be at least 0")

    def chances(engine: Engine, clock: Clock) -> Exceedance:
        made = predict(engine, *split_series(id), np.array([horizon]))
        below = float(made.forecast.cdf(level)[0])
        return Exceedance(
            **_heading(id, horizon, made, clock),
            time=iso(
                made.times[0] if made.times else later(clock.last_time, clock.interval, horizon)
            ),
            horizon=horizon,
            level=level,
            above=1 - below,
            below=below,
            touch=float(made.fan.touch(level)[0]) if made.fan else None,
        )

    return reply(await _marked(context, await context.forecasts.ask(id, chances)))


@router.get("/v1/series/{id:path}/risk", responses=gives(Risk))
async def risk(
    request: Request,
    id: SeriesId,
    horizon: Horizon = MAX_HORIZON,
    confidence: Annotated[float, Query(gt=0.5, le=1 - _RAREST, allow_inf_nan=False)] = 0.99,
) -> Response:
    """What a position in a price may lose by `horizon`, as positive shares of its value."""
    context, (owner, metric) = context_of(request), split_series(id)

    def losses(engine: Engine, clock: Clock) -> Risk:
        if metric != PRICE:
            raise RefusalError(422, "Value at risk is for prices, such as binance:BTCUSDT:price.")
        made = predict(engine, owner, metric, np.array([horizon]))
        if not isinstance(made.fan, PriceFan):
            raise ValueError("it is being rebuilt from history")
        long, short = (made.fan.risk(confidence, short=short) for short in (False, True))
        return Risk(
            **_heading(id, horizon, made, clock),
            time=iso(later(clock.last_time, clock.interval, horizon)),
            horizon=horizon,
            confidence=confidence,
            price=made.fan.last,
            value_at_risk=Sides(long.value_at_risk.item(), short.value_at_risk.item()),
            expected_shortfall=Sides(
                long.expected_shortfall.item(), short.expected_shortfall.item()
            ),
        )

    return reply(await _marked(context, await context.forecasts.ask(id, losses)))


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


def _check_horizon(series: str, horizon: int) -> None:
    if horizon > (longest := longest_horizon(MINUTE if is_market(series) else None)):
        if series.count(":") <= 1:
            raise unknown(series)  # It may be a loose name of a series that reaches further.
        raise RefusalError(422, f"horizon: this series is forecast 1 to {longest} steps ahead")


async def _forecast_of(context: Context, series: str, shape: Shape) -> Forecast:
    """A market forecast holds until its shard's next commit."""
    _check_horizon(series, shape.horizon)
    shard, kept = context.store.shards.of(split_series(series)[0]), context.forecasts.kept
    commit = context.hub.commits.get(shard.name) if shard.is_market else None
    if (dated := kept.get((series, shape), commit)) is None:
        # The very first forecast may have kernels to load.
        is_quick = shape.size <= _QUICK and bool(kept)
        question = partial(_forecast, series, shape)
        dated = await context.forecasts.ask(series, question, is_quick=is_quick)
        if commit:
            kept.put((series, shape), commit, dated, shape.size)
    answer: Forecast = await _marked(context, dated)
    return answer


def _forecast(series: str, shape: Shape, engine: Engine, clock: Clock) -> Forecast:
    made = predict(engine, *split_series(series), shape.steps())
    return Forecast(
        **_heading(series, shape.horizon, made, clock),
        model_name=made.model.name if made.model else None,
        steps=encode_steps(made, shape, clock),  # type: ignore[arg-type]
    )


def _heading(series: str, horizon: int, made: Prediction, clock: Clock) -> dict[str, Any]:
    """The fields that every answer has."""
    trusted, caution = made.trusted_horizon, None
    if trusted is not None and horizon > trusted:
        caution = (
            f"This series is young: its history supports {trusted:,} minutes ahead, not "
            f"{horizon:,}. Beyond that, the bands may be too narrow."
        )
    return {
        "series": series,
        "as_of": iso(clock.last_time),
        "model": made.model.forecaster if made.model else "baseline",
        "stale": False,
        "trusted_horizon": trusted,
        "caution": caution,
    }


async def _marked(context: Context, dated: Dated[Any]) -> Any:
    """The answer, with `stale` as it is now."""
    status, _ = assess(dated.answer.series, dated.clock, await context.feeds())
    dated.answer.stale = status != "ready"
    return dated.answer
