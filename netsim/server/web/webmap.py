"""The web map's files and data. They serve that page alone, and may change with it."""

import gzip
import hashlib
from collections.abc import Callable
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import orjson
from fastapi import APIRouter, Request, Response

from netsim.core.clock import SLOT_S
from netsim.report.page import asset
from netsim.report.roadmap import congestion, roads_json, shading_json
from netsim.server.service import Service
from netsim.server.web.replies import Live, Refusal, json_response

_FRAMES = 12
_OWN = ("index.html", "live.css", "live.js", "details.js", "planner.js", "streets.js", "common.js")
_OF_REPORTS = ("maplibre-gl.css", "maplibre-gl.js", "roadmap.js")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# No inline script may run and nothing may be fetched from elsewhere, whatever a name holds.
_POLICY = "default-src 'self'; img-src 'self' data: blob:; worker-src blob:; base-uri 'none'"

router = APIRouter(include_in_schema=False)


@router.get("/")
async def page(request: Request) -> Response:
    return await map_file("index.html", request)


@router.get("/map/roads")
async def map_roads(request: Request, service: Live) -> Response:
    def make() -> bytes:
        city = {"title": service.title, "timezone": service.model.clock.timezone}
        return orjson.dumps(city | {"roads": roads_json(service.model.network)})

    return await _unchanging(request, "roads", make, "application/json")


@router.get("/map/traffic")
async def map_traffic(request: Request, service: Live, known: str = "") -> Response:
    """The clock, and each link's congestion by slot unless the page has that `known` version."""
    snapshot, now_s = service.snapshot, service.clock.now_s()
    start_s, model = snapshot.slot_at(now_s)[1], service.model

    def shade() -> tuple[int, str, dict[str, Any]]:
        seconds = snapshot.ahead("travel_time_s", now_s, _FRAMES)
        shading = shading_json(congestion(model.network, seconds, model.times.quiet_s))
        return start_s, _digest(orjson.dumps(shading)), shading

    if snapshot.cache.get("traffic", [None])[0] != start_s:
        snapshot.cache["traffic"] = await request.app.state.workers.run(shade)
    start_s, version, shading = snapshot.cache["traffic"]
    traffic = {
        "version": version,
        "shading": None if version == known else shading,
        "frames_s": [start_s + SLOT_S * frame for frame in range(_FRAMES)],
        "forecast": service.age(snapshot),
    }
    return json_response(traffic | _timing(service, now_s), headers={"Cache-Control": "no-store"})


@router.get("/map/{name}")
async def map_file(name: str, request: Request) -> Response:
    if name not in (*_OWN, *_OF_REPORTS):
        raise Refusal("NotFound", "The map has no such file.", 404)

    def make() -> bytes:
        own = files("netsim.server") / "assets" / name
        return own.read_bytes() if name in _OWN else asset(name).encode()

    return await _unchanging(request, name, make, _TYPES[PurePath(name).suffix])


def _timing(service: Service, now_s: float) -> dict[str, Any]:
    return {
        "now_s": now_s,
        "speed": service.clock.speed,
        "cycle_s": service.settings.cycle_s,
        "replay_ended": service.replay is not None and now_s > service.replay.last_s,
    }


async def _unchanging(request: Request, key: str, make: Callable[[], bytes], kind: str) -> Response:
    """Made and packed once. A browser that has it is told so."""
    packed: dict[str, bytes] = request.app.state.packed
    if key not in packed:
        packed[key] = await request.app.state.workers.run(lambda: gzip.compress(make(), 6, mtime=0))
    headers = {
        "ETag": f'W/"{packed[key][-8:].hex()}"',  # Gzip ends with a checksum and the length.
        "Cache-Control": "no-cache",
        "Vary": "Accept-Encoding",
        "Content-Security-Policy": _POLICY,
    }
    if request.headers.get("if-none-match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed[key], 200, headers | {"Content-Encoding": "gzip"}, kind)
    return Response(gzip.decompress(packed[key]), 200, headers, kind)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
