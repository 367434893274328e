"""The forecast by link, what the detectors saw, and isochrones."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from netsim.core.arrays import Floats
from netsim.core.clock import SLOT_S
from netsim.network.geometry import link_midpoints
from netsim.server.service import Age, Service
from netsim.server.web.replies import REFUSALS, Live, Refusal, instant_s, json_response

_MEASURES = (
    "count",
    "count_low",
    "count_high",
    "travel_time_s",
    "travel_time_low_s",
    "travel_time_high_s",
)
_PARQUET = "application/vnd.apache.parquet"

router = APIRouter(prefix="/v1", tags=["Forecasts"], responses=REFUSALS)


@dataclass(frozen=True)
class Slot:
    """Five minutes. `low` and `high` bound a 90% interval. A closed link has no travel time."""

    time: str
    count: float | None
    count_low: float | None
    count_high: float | None
    travel_time_s: float | None
    travel_time_low_s: float | None
    travel_time_high_s: float | None
    speed_kmh: float | None
    speed_low_kmh: float | None
    speed_high_kmh: float | None


@dataclass(frozen=True)
class LinkForecast:
    link_id: str
    name: str
    length_m: float
    quiet_speed_kmh: float
    has_detector: bool
    slots: list[Slot]
    forecast: Age


@dataclass(frozen=True)
class Detector:
    link_id: str
    name: str
    lon: float
    lat: float


@dataclass(frozen=True)
class Detectors:
    detectors: list[Detector]
    forecast: Age


@dataclass(frozen=True)
class Record:
    """A slot's count over the detector's lanes; null where it is missing or cannot be true."""

    time: str
    count: float | None
    speed_kmh: float | None


@dataclass(frozen=True)
class History:
    link_id: str
    slot_s: int
    lane_share: float
    records: list[Record]
    forecast: Age


@dataclass(frozen=True)
class Isochrones:
    """A GeoJSON FeatureCollection, the largest area first."""

    type: str
    features: list[dict[str, Any]]
    forecast: Age


@router.get("/links/{link_id:path}", response_model=LinkForecast)
async def link_forecast(link_id: str, service: Live) -> Response:
    """One link's forecast from now on. Past the end of an old forecast it has usual times only."""
    snapshot, now_s, links = service.snapshot, service.clock.now_s(), service.model.network.links
    link, slots = _link(link_id, service), -(-60 * service.settings.horizon_min // SLOT_S)
    measures = np.array([snapshot.ahead(name, now_s, slots)[:, link] for name in _MEASURES])
    speeds_kmh = 3.6 * links.length_m[link] / measures[[3, 5, 4]]
    start_s = snapshot.slot_at(now_s)[1]
    rows = _rounded(np.vstack([measures, speeds_kmh]).T)
    return json_response(
        LinkForecast(
            link_id,
            links.name[link],
            round(float(links.length_m[link]), 1),
            round(float(3.6 * links.length_m[link] / service.model.times.quiet_s[link]), 2),
            snapshot.counts is not None and link in snapshot.counts.link,
            [Slot(service.local(start_s + SLOT_S * k), *row) for k, row in enumerate(rows)],
            service.age(snapshot),
        )
    )


@router.get(
    "/forecast.parquet", response_class=Response, responses={200: {"content": {_PARQUET: {}}}}
)
async def forecast_table(request: Request, service: Live) -> Response:
    """The whole forecast, in the columns that `netsim forecast` writes."""
    snapshot = service.snapshot
    if (forecast := snapshot.forecast) is None:
        raise Refusal("NoForecast", "There is no forecast yet. See /health.", 404)
    if "table" not in snapshot.cache:
        snapshot.cache["table"] = await request.app.state.workers.run(
            lambda: forecast.to_frame().to_parquet(index=False)
        )
    return Response(snapshot.cache["table"], media_type=_PARQUET)


@router.get("/detectors", response_model=Detectors)
async def detectors(service: Live) -> Response:
    """The links that have been counted since yesterday."""
    snapshot, network = service.snapshot, service.model.network
    if "detectors" not in snapshot.cache:
        rows = np.empty(0, int) if snapshot.counts is None else snapshot.counts.link
        lon, lat = (degrees[rows].round(6).tolist() for degrees in link_midpoints(network))
        found = map(Detector, network.links.id[rows], network.links.name[rows], lon, lat)
        snapshot.cache["detectors"] = list(found)
    return json_response(Detectors(snapshot.cache["detectors"], service.age(snapshot)))


@router.get("/detectors/{link_id:path}", response_model=History)
async def detector_history(
    link_id: str, service: Live, hours: Annotated[float, Query(gt=0, le=24)] = 24
) -> Response:
    """What a link's detector counted up to the last forecast, cleaned, and its lanes summed."""
    snapshot, link = service.snapshot, _link(link_id, service)
    if snapshot.counts is None or snapshot.issued_s is None or link not in snapshot.counts.link:
        raise Refusal("NotFound", f"Link {link_id!r} has no recent counts. See /v1/detectors.", 404)
    counts = snapshot.counts.for_sensors(service.model.network.links.id[[link]])
    counts = counts.between(snapshot.issued_s - 3600 * hours, snapshot.issued_s)
    speed_ms = np.full_like(counts.count, np.nan) if counts.speed_ms is None else counts.speed_ms
    records = [
        Record(service.local(counts.start_s + counts.slot_s * k), *row)
        for k, row in enumerate(_rounded(np.hstack([counts.count, 3.6 * speed_ms])))
    ]
    share = float(counts.lane_share[0])
    return json_response(History(link_id, counts.slot_s, share, records, service.age(snapshot)))


@router.get("/isochrones", response_model=Isochrones)
async def isochrones(
    request: Request,
    service: Live,
    lon: Annotated[float, Query(ge=-180, le=180)],
    lat: Annotated[float, Query(ge=-90, le=90)],
    minutes: Annotated[
        str, Query(pattern=r"^[0-9]{1,3}(,[0-9]{1,3}){0,5}$", description="Up to six, as 5,10,15.")
    ] = "5,10,15",
    depart: Annotated[str, Query(description="ISO 8601; now by default.")] = "",
) -> Response:
    """The areas that can be reached from a point within some minutes."""
    snapshot, limits = service.snapshot, sorted(map(int, minutes.split(",")), reverse=True)
    depart_s = instant_s(depart, service) if depart else service.clock.now_s()

    def draw() -> list[dict[str, Any]]:
        found = snapshot.router.isochrones((lon, lat), limits, depart=depart_s)
        return [isochrone.__geo_interface__ for isochrone in found]

    features = await request.app.state.workers.run(draw)
    return json_response(Isochrones("FeatureCollection", features, service.age(snapshot)))


def _link(link_id: str, service: Service) -> int:
    network = service.model.network
    if (row := network.link_rows([link_id])[0]) < 0:
        raise Refusal("NotFound", f"The map has no link {link_id!r}.", 404)
    return int(network.links.original[row])


def _rounded(values: Floats) -> list[list[float]]:
    rounded: list[list[float]] = values.astype(np.float64).round(2).tolist()
    return rounded
