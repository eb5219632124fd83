"""Rules: the user's own conditions for an alert."""

import secrets
from collections import defaultdict
from contextlib import suppress
from functools import partial

from fastapi import APIRouter, Request, Response

from tickwatch.service.api.context import Context, context_of
from tickwatch.service.api.freshness import Clock
from tickwatch.service.api.parameters import Patterns
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.api.requests import read_json, takes
from tickwatch.service.api.slips import warn
from tickwatch.service.engine.chances import STEPS, chance_of_firing
from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.prediction import predict
from tickwatch.service.schema.bodies import Listing
from tickwatch.service.schema.conditions import check_rule, make_rule
from tickwatch.service.schema.control import Rule, RuleRequest
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.names import find_series, guess_series, nearest_series
from tickwatch.service.schema.series import PRICE, matcher, split_series
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso
from tickwatch.service.store import rules
from tickwatch.service.store.connection import UNAVAILABLE
from tickwatch.service.store.watchlist import read_choices

router = APIRouter(tags=["rules"])

_EXAMPLE = {"series": "binance:BTCUSDT:price", "below": 60000}


@router.get("/v1/rules", responses=gives(Listing[Rule]))
async def list_rules(request: Request, series: Patterns = []) -> Response:  # noqa: B006
    """The rules, oldest first, each with its state."""
    context, fits = context_of(request), matcher(series)
    listed = [rule for rule in await rules.read_rules(context.store) if fits(rule.series)]
    states: dict[str, Rule] = {}
    for shard in {context.store.shards.of(split_series(rule.series)[0]) for rule in listed}:
        states |= await context.forecasts.rules(shard)
    listed = [states.get(rule.id, rule) for rule in listed]
    await _add_chances(context, listed)
    return reply(Listing(listed))


@router.post(
    "/v1/rules",
    status_code=201,
    responses=gives(Rule, 201),
    openapi_extra=takes(RuleRequest, _EXAMPLE),
)
async def add_rule(request: Request) -> Response:
    """Make a rule. The reply says how often it would have fired in the stored history."""
    context, asked = context_of(request), await read_json(request, RuleRequest)
    check_rule(asked)
    series, warnings = await _series_of(context, asked.series)
    rule = make_rule(asked, series, secrets.token_hex(6))
    rule.created = iso(await context.store.time())
    try:
        rule.history = await rules.add_rule(context.store, rule)
    except rules.TooManyRulesError as error:
        raise RefusalError(409, str(error)) from None
    await _add_chances(context, [rule])
    return warn(reply(rule, 201), warnings)


@router.delete("/v1/rules/{id}", status_code=204, responses=gives(None, 204))
async def remove_rule(request: Request, id: str) -> Response:
    """Remove a rule. Its alerts stay."""
    store = context_of(request).store
    rule = next((rule for rule in await rules.read_rules(store) if rule.id == id), None)
    if rule is None:
        raise RefusalError(404, f"There is no rule {id[:100]!r}. /v1/rules lists them.")
    if rule.origin == "config":
        raise RefusalError(409, "This rule is in the settings. Remove it there, and restart.")
    await rules.remove_rule(store, rule)
    return Response(status_code=204)


async def _add_chances(context: Context, listed: list[Rule]) -> None:
    """Give each armed rule on a price its chance, if the price has a forecast."""
    by_series = defaultdict(list)
    for rule in listed:
        if rule.armed and split_series(rule.series)[1] == PRICE:
            by_series[rule.series].append(rule)
    for series, own in by_series.items():
        with suppress(RefusalError, *UNAVAILABLE):
            await context.forecasts.ask(series, partial(_set_chances, own))


def _set_chances(own: list[Rule], engine: Engine, clock: Clock) -> None:
    if fan := predict(engine, *split_series(own[0].series), STEPS).fan:
        for rule in own:
            starts = engine.rules.starts(rule.id, clock.last_time + MINUTE)
            rule.chance = chance_of_firing(rule, fan, starts)


async def _series_of(context: Context, name: str) -> tuple[str, list[str]]:
    """The id that a name means, and any warning.

    A series that does not exist yet must be named in full, or be on its way from the watchlist.
    """
    known = await context.series_ids()
    if series := await context.off_loop(lambda: find_series(name, known)):
        return series, []
    hint = await context.off_loop(lambda: nearest_series(name, known))
    missing = f"There is no series {name!r}"
    try:
        series = guess_series(name)
    except InputError as error:
        raise InputError(f"{missing}.{hint or f' {error}'}") from None
    if (await read_choices(context.store)).get(split_series(series)[0]) == "added":
        return series, []
    if series != name:
        raise InputError(f"{missing}.{hint} For one that is yet to come, give its whole id.")
    return series, [f"{missing} yet, so this rule cannot fire.{hint}"]
