"""The dashboard's page and files."""

from pathlib import Path

from fastapi import APIRouter, Response
from starlette.responses import FileResponse

from tickwatch.service.api.problems import RefusalError

router = APIRouter(include_in_schema=False)

_STATIC = Path(__file__).parent.parent / "static"
_FILES = {path.relative_to(_STATIC).as_posix(): path for path in _STATIC.rglob("*.*")}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@router.get("/")
async def page() -> Response:
    return await file("index.html")


@router.get("/static/{name:path}")
async def file(name: str) -> Response:
    if name not in _FILES:
        raise RefusalError(404, "The dashboard has no such file.")
    return FileResponse(_FILES[name], headers=_HEADERS)
