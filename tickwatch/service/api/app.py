"""The routes and their guards, put together."""

from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from tickwatch import __version__
from tickwatch.service.api.access import Access
from tickwatch.service.api.context import Context
from tickwatch.service.api.problems import explain_errors
from tickwatch.service.api.repeats import Repeats
from tickwatch.service.api.replies import COMPONENTS
from tickwatch.service.api.routes import (
    alerts,
    dashboard,
    docs,
    forecasts,
    incidents,
    market,
    notifications,
    operations,
    points,
    rules,
    series,
    silences,
    watchlist,
)
from tickwatch.service.api.slips import Slips, find_loose_names

_DESCRIPTION = (
    "Calibrated anomaly alerts and forecasts. Alerts also stream from the websocket "
    "`/v1/alerts/stream`, which takes the filters of `/v1/alerts`."
)


def create_app(context: Context) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="tickwatch",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,  # See `routes/docs.py`.
        redoc_url=None,
        static_url=f"/{docs.FILES}",
        redirect_slashes=False,
    )
    app.state.context = context
    # An id may hold a slash, so the routes that end in one come last.
    pages, control = (dashboard, docs), (rules, silences, watchlist)
    modules = (
        *pages,
        forecasts,
        alerts,
        incidents,
        market,
        notifications,
        operations,
        *control,
        points,
        series,
    )
    for module in modules:
        app.include_router(module.router)
    explain_errors(app)
    find_loose_names(app)
    app.add_middleware(Slips, context=context, routers=[module.router for module in modules])
    app.add_middleware(Repeats, context=context)
    app.add_middleware(Access, settings=context.settings)
    if origins := context.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["Warning"],
        )
    if proxies := context.settings.trusted_proxies:
        app.add_middleware(ProxyHeadersMiddleware, trusted_hosts=proxies)
    _complete_schema(app, needs_key=context.settings.has_keys)
    return app


def _complete_schema(app: FastAPI, *, needs_key: bool) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        schema = generate()
        components = schema.setdefault("components", {})
        components.setdefault("schemas", {}).update(COMPONENTS)
        if needs_key:
            components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
            schema["security"] = [{"key": []}]
        return schema

    app.openapi = openapi  # type: ignore[method-assign]
