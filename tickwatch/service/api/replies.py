"""Replies, and their place in the OpenAPI document."""

from typing import Any

import msgspec
from starlette.responses import Response

from tickwatch.service.api.problems import MEDIA_TYPE, Problem

_REFERENCE = "#/components/schemas/{name}"
# Filled as the routes are declared.
COMPONENTS: dict[str, Any] = {}


def reply(body: object, status: int = 200) -> Response:
    """NaN and infinities are written as null."""
    return Response(msgspec.json.encode(body), status, media_type="application/json")


def schema_of(kind: Any) -> dict[str, Any]:
    (schema,), components = msgspec.json.schema_components([kind], ref_template=_REFERENCE)
    COMPONENTS.update(components)
    return schema


def gives(kind: Any, status: int = 200) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`. A `kind` of None is a reply without a body."""
    problem = {"description": "A problem", "content": {MEDIA_TYPE: {"schema": schema_of(Problem)}}}
    success = {"content": {"application/json": {"schema": schema_of(kind)}}} if kind else {}
    return {status: success, "4XX": problem, 503: problem}
