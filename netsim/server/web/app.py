"""The HTTP application."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from netsim.core.errors import InputError
from netsim.guidance.errors import NoRouteError, OffMapError
from netsim.server.feeds.store import StorageError
from netsim.server.service import Service
from netsim.server.settings import Access
from netsim.server.web import feeds, forecasts, monitor, notices, webmap
from netsim.server.web.guard import AGE_HEADER, Guard
from netsim.server.web.osrm import services
from netsim.server.web.osrm.tracks import Tracks
from netsim.server.web.replies import Refusal
from netsim.server.web.workers import Workers

_DESCRIPTION = (
    "Live traffic forecasts and routes. The routing calls are those of OSRM's HTTP API, with times "
    f"and intervals added. Each answer's `forecast`, and the header `{AGE_HEADER}`, say how old "
    "the forecast behind it is. Times without an offset are on the city's clock."
)
_ERRORS: dict[type[Exception], tuple[str, int]] = {
    OffMapError: ("NoSegment", 400),
    NoRouteError: ("NoRoute", 400),
    InputError: ("InvalidValue", 400),
    StorageError: ("StorageFailed", 507),
}


def make_app(service: Service, access: Access) -> FastAPI:
    app = FastAPIOffline(
        title="netsim",
        version=version("netsim-traffic"),
        description=_DESCRIPTION,
        redoc_url=None,
        static_url="/docs/files",
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service, app.state.access, app.state.packed = service, access, {}
    app.state.tracks = Tracks(service.model.network)
    # Feeds have a thread of their own, so that no crowd of readers can keep them out.
    app.state.workers, app.state.writer = Workers(2), Workers(1)
    app.router.routes[:0] = services.routes()
    for part in (forecasts, notices, feeds, monitor, webmap):
        app.include_router(part.router)
    describe = app.openapi

    def with_osrm() -> dict[str, Any]:
        return describe() | {"paths": services.openapi_paths() | describe()["paths"]}

    app.openapi = with_osrm  # type: ignore[method-assign]
    for kind in (Refusal, RequestValidationError, HTTPException, *_ERRORS):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Guard, service=service, access=access)
    if access.origins:
        app.add_middleware(
            CORSMiddleware, allow_origins=access.origins, expose_headers=[AGE_HEADER]
        )
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    return _refusal(request, error).response()


def _refusal(request: Request, error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, RequestValidationError):
        first: dict[str, Any] = error.errors()[0]
        return Refusal("InvalidQuery", f"{first['loc'][-1]}: {first['msg']}.")
    if isinstance(error, HTTPException):
        if error.status_code == 404:
            return services.unknown(request.scope["path"])
        return Refusal("InvalidUrl", error.detail, error.status_code, dict(error.headers or {}))
    code, status = next(found for kind, found in _ERRORS.items() if isinstance(error, kind))
    return Refusal(code, str(error), status)
