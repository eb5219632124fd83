"""Silences: times during which some alerts are stored, but not sent to targets."""

import secrets

from fastapi import APIRouter, Request, Response

from tickwatch.service.api.context import Context, context_of
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.api.replies import gives, reply
from tickwatch.service.api.requests import read_json, takes
from tickwatch.service.api.slips import warn
from tickwatch.service.schema.bodies import Listing
from tickwatch.service.schema.control import MAX_SILENCES, Silence, SilenceRequest
from tickwatch.service.schema.names import did_you_mean, unmatched
from tickwatch.service.schema.series import matcher
from tickwatch.service.schema.ticks import DAY
from tickwatch.service.schema.times import iso, parse_span
from tickwatch.service.store import silences
from tickwatch.service.store.incidents import read_incident

router = APIRouter(tags=["silences"])

_EXAMPLE = {"series": ["binance:DOGEUSDT:*"], "for": "2h"}
_LONGEST = 366 * DAY


@router.get("/v1/silences", responses=gives(Listing[Silence]))
async def list_silences(request: Request) -> Response:
    """The silences in force, the first to end first."""
    return reply(Listing(await silences.read_silences(context_of(request).store)))


@router.post(
    "/v1/silences",
    status_code=201,
    responses=gives(Silence, 201),
    openapi_extra=takes(SilenceRequest, _EXAMPLE),
)
async def add_silence(request: Request) -> Response:
    """Silence some series, an incident or a target, from now on."""
    context, asked = context_of(request), await read_json(request, SilenceRequest)
    if not (asked.series or asked.incident or asked.target):
        raise RefusalError(422, 'Give `series`, `incident` or `target`. For all, series is ["*"].')
    if (span := parse_span(asked.span)) > _LONGEST:
        raise RefusalError(422, "`for` can be at most 366d.")
    matcher(asked.series)  # It refuses too many wildcards.
    warnings, now = await _slips(context, asked), await context.store.time()
    silence = Silence(
        id=secrets.token_hex(6),
        series=asked.series,
        incident=asked.incident,
        target=asked.target,
        note=asked.note,
        starts=iso(now),
        ends=iso(now + span),
    )
    if not await silences.add_silence(context.store, silence):
        raise RefusalError(409, f"There are {MAX_SILENCES:,} silences already, which is the limit.")
    return warn(reply(silence, 201), warnings)


@router.delete("/v1/silences/{id}", status_code=204, responses=gives(None, 204))
async def remove_silence(request: Request, id: str) -> Response:
    """End a silence now."""
    if not await silences.remove_silence(context_of(request).store, id):
        raise RefusalError(404, f"There is no silence {id[:100]!r}. /v1/silences lists them.")
    return Response(status_code=204)


async def _slips(context: Context, asked: SilenceRequest) -> list[str]:
    """Only warnings: a series may be yet to come, and a target known only to another process."""
    known = await context.series_ids()
    warnings = await context.off_loop(lambda: unmatched(asked.series, known))
    if asked.incident and not await read_incident(context.store, asked.incident, 0):
        warnings.append(f"There is no incident {asked.incident!r}.")
    labels = [target.label for target in context.settings.notify]
    if (
        asked.target
        and asked.target not in labels
        and asked.target.rpartition("#")[0] not in labels
    ):
        hint = did_you_mean(asked.target, labels) or f" It has: {', '.join(labels) or 'none'}."
        warnings.append(f"This process has no target {asked.target!r}.{hint}")
    return warnings
