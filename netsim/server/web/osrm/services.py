"""The URLs of the four services.

They are plain routes that parse their own options, because FastAPI's way would take longer than
the search for a route.
"""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from fastapi import Request, Response
from starlette.routing import Route

from netsim.guidance.router import Router
from netsim.server.service import Service
from netsim.server.web.osrm import answers
from netsim.server.web.osrm.objects import Json
from netsim.server.web.osrm.options import (
    MatchOptions,
    NearestOptions,
    Options,
    Point,
    RouteOptions,
    TableOptions,
    unsupported,
)
from netsim.server.web.replies import REFUSALS, Problem, Refusal, json_response

Asked = TypeVar("Asked", bound=Options)

_NOT_CARS = ("foot", "walk", "bike", "bicycle", "cycl")
_PATH = "/v1/{profile}/{coordinates}"
_PATH_PARAMETERS = [
    {"name": name, "in": "path", "required": True, "schema": {"type": "string"}, "example": example}
    for name, example in (("profile", "driving"), ("coordinates", "24.94,60.167;24.95,60.175"))
]


async def route(request: Request) -> Response:
    """The fastest route through the forecast, with a 90% interval for its duration."""
    options = RouteOptions.parse(request.scope["query_string"])
    is_one_search = (
        not (options.depart or options.arrive_by or options.deadline or options.exclude)
        and not options.alternative_count
    )
    return await _answer(request, options, answers.route, is_quick=is_one_search)


async def table(request: Request) -> Response:
    """The duration or the length of the fastest route between each pair of points."""
    return await _answer(request, TableOptions.parse(request.scope["query_string"]), answers.table)


async def nearest(request: Request) -> Response:
    """The links nearest to a point. Each direction of a road is one."""
    options = NearestOptions.parse(request.scope["query_string"])
    return await _answer(request, options, answers.nearest, is_quick=options.number == 1)


async def match(request: Request) -> Response:
    """The roads that a GPS trace followed."""
    options = MatchOptions.parse(request.scope["query_string"])
    return await _answer(request, options, request.app.state.tracks.match)


_SERVICES: dict[str, tuple[Callable[[Request], Awaitable[Response]], type[Options]]] = {
    "route": (route, RouteOptions),
    "table": (table, TableOptions),
    "nearest": (nearest, NearestOptions),
    "match": (match, MatchOptions),
}


def routes() -> list[Route]:
    return [Route(f"/{name}{_PATH}", handler) for name, (handler, _) in _SERVICES.items()]


def openapi_paths() -> Json:
    """What FastAPI would say of them, if they were its own."""

    def reply(description: str, schema: Json) -> Json:
        return {"description": description, "content": {"application/json": {"schema": schema}}}

    problem = {"$ref": f"#/components/schemas/{Problem.__name__}"}
    responses = {status: reply(each["description"], problem) for status, each in REFUSALS.items()}
    responses["200"] = reply(
        "As OSRM answers.", {"type": "object", "required": ["code", "forecast"]}
    )
    return {
        f"/{name}{_PATH}": {
            "get": {
                "tags": ["Routing (OSRM)"],
                "operationId": name,
                "summary": handler.__doc__,
                "parameters": [*_PATH_PARAMETERS, *options.openapi()],
                "responses": responses,
            }
        }
        for name, (handler, options) in _SERVICES.items()
    }


def unknown(path: str) -> Refusal:
    """The refusal of a URL that nothing serves, in OSRM's terms if it looks meant for OSRM."""
    service, *rest = path.lstrip("/").split("/")
    if service in ("trip", "tile"):
        return unsupported(f"The {service} service", f"Use {', '.join(_SERVICES)}.")
    if service in _SERVICES and len(rest) == 3 and rest[0] != "v1":
        return Refusal("InvalidVersion", "The only version is v1.")
    if service in _SERVICES:
        return Refusal("InvalidUrl", f"Write /{service}/v1/driving/lon,lat;lon,lat.")
    if len(rest) == 3:
        return Refusal("InvalidService", f"The services are {', '.join(_SERVICES)}.")
    return Refusal("NotFound", "Nothing is here. /docs lists what is served.", 404)


async def _answer(
    request: Request,
    options: Asked,
    answer: Callable[[Service, Router, list[Point], Asked], Json],
    *,
    is_quick: bool = False,
) -> Response:
    """Quick work is done in place: handing it to a thread would cost more than doing it."""
    service: Service = request.app.state.service
    snapshot, path = service.snapshot, request.path_params
    if path["profile"].lower().startswith(_NOT_CARS):
        raise unsupported(f"The profile {path['profile']!r}", "Use driving.")
    points = options.points(path["coordinates"])

    def work() -> Response:
        found = answer(service, snapshot.router, points, options)
        return json_response({"code": "Ok", **found, "forecast": service.age(snapshot)})

    if is_quick and len(points) <= 2:
        return work()
    response: Response = await request.app.state.workers.run(work)
    return response
