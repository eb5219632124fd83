"""Forgiving slips: loose names of series, and `Warning` headers for what would be ignored."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from urllib.parse import parse_qsl

from fastapi import APIRouter, FastAPI
from fastapi.dependencies.utils import get_flat_params
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tickwatch.service.api.catalogue import UnknownSeriesError
from tickwatch.service.api.context import Context, context_of
from tickwatch.service.api.problems import RefusalError
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.names import (
    AmbiguousNameError,
    did_you_mean,
    find_series,
    nearest_series,
    unmatched,
)
from tickwatch.service.store.connection import UNAVAILABLE

_FILTERS = ("series", "symbol")
_MOST_WARNINGS, _MOST_CHECKED = 3, 50
_STARTS = ("http.response.start", "websocket.accept", "websocket.http.response.start")
# How old the list of series may be: to find that a pattern fits, and to say that it does not.
_TRUSTED_SECONDS, _FRESH_SECONDS = 60.0, 0.05
# Looking for the nearest of thousands of names is slow, and a client may repeat its slip for ever.
_find = lru_cache(256)(find_series)
_nearest = lru_cache(256)(nearest_series)
_unmatched = lru_cache(256)(unmatched)


def warn(response: Response, warnings: Iterable[str]) -> Response:
    response.raw_headers += map(_header, warnings)
    return response


class Slips:
    """ASGI middleware that warns of unknown query parameters, and of filters that fit no series.

    It changes no status and no body. A request that it has seen before costs one look-up.
    """

    def __init__(self, app: ASGIApp, context: Context, routers: Sequence[APIRouter]) -> None:
        self._app, self._context = app, context
        routes = (route for router in routers for route in router.routes)
        self._routes = [
            (route, _parameters(route)) for route in routes if hasattr(route, "dependant")
        ]
        self._inspect = lru_cache(4096)(self._read_query)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if query := scope.get("query_string"):
            path = scope["path"].removeprefix(scope.get("root_path", ""))
            warnings, patterns = self._inspect(scope.get("method"), path, query)
            if patterns:
                with suppress(InputError, *UNAVAILABLE):  # The route will say so itself.
                    warnings = (*warnings, *await self._check_filter(patterns))
            if warnings:
                send = partial(_send_with, warnings, send)
        await self._app(scope, receive, send)

    def _read_query(
        self, method: str | None, path: str, query: bytes
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Warnings of unknown parameters, and the patterns that the request filters by."""
        for route, known in self._routes:
            if method in getattr(route, "methods", [None]) and route.path_regex.match(path):  # type: ignore[attr-defined]
                given = parse_qsl(query.decode("latin-1"), keep_blank_values=True)
                unknown = list(dict.fromkeys(name for name, _ in given if name not in known))
                lists = (value for name, value in given if name in known and name in _FILTERS)
                patterns = [item.strip() for text in lists for item in text.split(",")]
                return (
                    tuple(_ignored(name, known) for name in unknown[:_MOST_WARNINGS]),
                    tuple(filter(None, patterns))[:_MOST_CHECKED],
                )
        return (), ()

    async def _check_filter(self, patterns: tuple[str, ...]) -> list[str]:
        context = self._context
        known = await context.series_ids(at_most=_TRUSTED_SECONDS)
        if known.issuperset(patterns) or not await context.off_loop(
            partial(_unmatched, patterns, known)
        ):
            return []
        known = await context.series_ids(at_most=_FRESH_SECONDS)
        return await context.off_loop(partial(_unmatched, patterns, known))


def find_loose_names(app: FastAPI) -> None:
    """Have a read of an unknown id tried again with the series that it means.

    Looking only after a failure keeps this off the path of a request with a right id.
    """
    app.add_exception_handler(UnknownSeriesError, _look_again)  # type: ignore[arg-type]


async def _look_again(request: Request, error: UnknownSeriesError) -> Response:
    context, name, scope = context_of(request), error.series, request.scope
    start = f"/v1/series/{name}"
    if scope["method"] != "GET" or start not in scope["path"]:
        return error.response
    known = await context.series_ids(at_most=_FRESH_SECONDS)
    if name in known:  # It has only just come.
        return error.response
    try:
        series = await context.off_loop(lambda: _find(name, known))
    except AmbiguousNameError as ambiguity:
        return RefusalError(404, str(ambiguity)).response
    if series is None:
        hint = await context.off_loop(lambda: _nearest(name, known))
        return UnknownSeriesError(name, hint).response
    return _Rerouted(scope["path"].replace(start, f"/v1/series/{series}", 1))


class _Rerouted(Response):
    """Answers as the same request for another path would be answered."""

    def __init__(self, path: str) -> None:
        super().__init__()
        self._path = path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await scope["app"].router(scope | {"path": self._path}, receive, send)  # type: ignore[operator]


def _parameters(route: BaseRoute) -> list[str]:
    fields = get_flat_params(route.dependant)  # type: ignore[attr-defined]
    in_path = getattr(route, "param_convertors", {})
    return [field.alias for field in fields if field.alias not in in_path]


def _ignored(name: str, known: Sequence[str]) -> str:
    listed = f" This route takes {', '.join(known) or 'none'}."
    return (
        f"The parameter {name[:60]!r} is unknown, and ignored.{did_you_mean(name, known) or listed}"
    )


def _header(warning: str) -> tuple[bytes, bytes]:
    """In the form that Kubernetes uses. As JSON, the text is quoted and holds only ASCII."""
    return b"warning", b"299 - " + json.dumps(warning).encode()


async def _send_with(warnings: Iterable[str], send: Send, message: Message) -> None:
    if message["type"] in _STARTS:
        message = {**message, "headers": [*(message.get("headers") or ()), *map(_header, warnings)]}
    await send(message)
