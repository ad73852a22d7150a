"""The dashboard and the API's own page. Neither loads anything from another site."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from nextprobe.problems import NotFound

router = APIRouter(include_in_schema=False)

_DASHBOARD = Path(__file__).parents[1] / "dashboard"
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def _list_assets() -> dict[str, Path]:
    """Only files listed here are served, so no path in a request reaches the file system."""
    assets = {
        path.relative_to(_DASHBOARD).as_posix(): path
        for path in _DASHBOARD.rglob("*")
        if path.suffix in _MEDIA_TYPES
    }
    swagger = find_spec("fastapi_swagger")
    assert swagger is not None and swagger.origin is not None
    for name in ("swagger-ui-bundle.js", "swagger-ui.css"):
        assets[name] = Path(swagger.origin).parent / "resources" / name
    return assets


_ASSETS = _list_assets()
# The dashboard is some fifty small files, and a trip to a thread for each would show.
_read = cache(Path.read_bytes)


@router.get("/")
async def dashboard() -> Response:
    return _page("index.html", _POLICY)


@router.get("/docs")
async def docs() -> Response:
    # Swagger UI sets styles on its elements.
    return _page(
        "docs.html", _POLICY.replace("style-src 'self'", "style-src 'self' 'unsafe-inline'")
    )


@router.get("/assets/{name:path}")
async def asset(name: str) -> Response:
    if name not in _ASSETS:
        raise NotFound("there is no such file")
    return Response(_read(_ASSETS[name]), media_type=_MEDIA_TYPES[_ASSETS[name].suffix])


def _page(name: str, policy: str) -> Response:
    headers = {"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer"}
    return HTMLResponse(_read(_DASHBOARD / name), headers=headers)
