"""The Swagger UI page. Its links are relative, so it works under any path that a proxy gives it."""

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html

from tickwatch.service.api.replies import reply

router = APIRouter(include_in_schema=False)

FILES = "static-offline-docs"


@router.get("/docs")
async def page() -> Response:
    return get_swagger_ui_html(
        openapi_url="docs.json",
        title="tickwatch API",
        swagger_js_url=f"{FILES}/swagger-ui-bundle.js",
        swagger_css_url=f"{FILES}/swagger-ui.css",
        swagger_favicon_url="static/icon.svg",
        swagger_ui_parameters={"validatorUrl": None},
    )


@router.get("/docs.json")
async def schema(request: Request) -> Response:
    """`/openapi.json` with a relative server, which not every client generator can read."""
    return reply({**request.app.openapi(), "servers": [{"url": "."}]})
