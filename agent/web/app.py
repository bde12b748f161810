"""The application: its routes, its static files, and errors turned into replies."""

from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, PlainTextResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from ...tuning.errors import InputError, LoopwrightError
from ..access import Denied, Throttled, Unknown
from ..service import Service
from . import pages
from .api import drills, loops, models, proposals, session
from .api.documents import Failure
from .context import SIGNED_IN, Context, Here
from .protection import Protection, failure
from .rendering import render

CODES = {Unknown: 401, Denied: 403, Throttled: 429, InputError: 400, LoopwrightError: 409}
FOR_PROGRAMS = ("/api/", "/metrics")

anybody, signed_in = APIRouter(), APIRouter()


def create_app(service: Service, *, secure: bool = False, practice: bool = False) -> FastAPI:
    """`secure` says that browsers reach it over TLS, and `practice` that the plant is simulated."""
    app = FastAPI(
        title="Loopwright",
        version=version("loopwright"),
        openapi_url=None,  # FastAPI's own would be open to all, and its viewers need the internet
        responses={"4XX": {"model": Failure, "description": "Why nothing was done."}},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = Context(service, secure=secure, practice=practice)
    for router in (anybody, session.router, pages.entrance):
        app.include_router(router)
    api = (loops.router, proposals.router, models.router, drills.router)
    for router in (signed_in, *api, *pages.ROUTERS):
        app.include_router(router, dependencies=[SIGNED_IN])
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    for kind in (LoopwrightError, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(Protection)
    return app


@anybody.get("/healthz")
async def healthz() -> dict[str, str]:
    """Answers while the service runs. It says nothing about the plant."""
    return {"status": "ok"}


@anybody.get("/plotly.min.js", include_in_schema=False)
async def plotly_script() -> Response:
    script = files("plotly") / "package_data" / "plotly.min.js"
    return FileResponse(str(script), headers={"Cache-Control": "max-age=86400"})


@signed_in.get("/metrics", response_class=PlainTextResponse)
async def metrics(here: Here) -> Response:
    """Prometheus text."""
    return PlainTextResponse(here.service.metrics(), media_type="text/plain; version=0.0.4")


@signed_in.get("/api/openapi.json")
async def openapi(request: Request, here: Here) -> dict[str, Any]:
    """This description."""
    app: FastAPI = request.app
    return await here.clock.wait_on(app.openapi)


async def _explain(request: Request, error: Exception) -> Response:
    status, headers = None, {}
    if isinstance(error, LoopwrightError):
        code = next(code for kind, code in CODES.items() if isinstance(error, kind))
        message, status = str(error), error.exit_status
    elif isinstance(error, HTTPException):
        code, message, headers = error.status_code, error.detail, dict(error.headers or {})
    elif isinstance(error, RequestValidationError):
        code, message = 400, " ".join(map(_mistake, error.errors()[:5]))
    else:
        code, message = 500, "Loopwright failed unexpectedly. The service's log says where."
    if isinstance(error, Throttled):
        headers["Retry-After"] = str(error.seconds)
    if code == 401:
        headers["WWW-Authenticate"] = "Bearer"

    response: Response
    if request.url.path.startswith(FOR_PROGRAMS) or "x-fragment" in request.headers:
        response = failure(code, message, status)
    elif code == 401:
        back = request.scope["raw_path"].decode("latin-1")
        response = RedirectResponse(f"/login?{urlencode({'next': back})}", 303)
    else:
        response = await render(request, "error", message=message)
        response.status_code = code
    response.headers.update(headers)
    return response


def _mistake(found: dict[str, Any]) -> str:
    if found["type"] == "json_invalid":
        return "The body is not JSON."
    where = ".".join(map(str, found["loc"][1:])) or "The body"
    return f"{where[:80]!a}: {found['msg']}.".replace("'", "", 2)
