"""The incidents and events that have not ended."""

from dataclasses import dataclass
from typing import Any, Literal

from fastapi import APIRouter, Response

from netsim.forecast.times.incidents import Incident as Detected
from netsim.server.feeds.notices import incident_links
from netsim.server.service import Age, Service
from netsim.server.web.replies import REFUSALS, Live, json_response

router = APIRouter(prefix="/v1", tags=["Forecasts"], responses=REFUSALS)


@dataclass(frozen=True)
class Incident:
    """One that was posted, or one that the forecast found in the feeds."""

    id: str
    source: Literal["reported", "detected"]
    lon: float
    lat: float
    link_ids: list[str]
    street: str
    start: str
    end: str | None = None
    description: str = ""
    closed: bool = False
    lanes_closed: float | None = None
    capacity_factor: float | None = None
    speed_kmh: float | None = None
    delay_s: float | None = None
    confidence: float | None = None


@dataclass(frozen=True)
class Incidents:
    incidents: list[Incident]
    forecast: Age


@dataclass(frozen=True)
class Event:
    id: str
    name: str
    lon: float
    lat: float
    start: str
    end: str
    attendance: float


@dataclass(frozen=True)
class Events:
    events: list[Event]
    forecast: Age


@router.get("/incidents", response_model=Incidents)
async def incidents(service: Live) -> Response:
    """The incidents that the last forecast knew of, with those announced for later."""
    snapshot, now_s = service.snapshot, service.clock.now_s()
    found = [
        _reported(row, service) for row in snapshot.incidents.itertuples() if row.end_s > now_s
    ]
    if (forecast := snapshot.forecast) is not None and snapshot.slot_at(now_s)[0] < forecast.slots:
        found += [_detected(incident, service) for incident in forecast.incidents]
    return json_response(Incidents(found, service.age(snapshot)))


@router.get("/events", response_model=Events)
async def events(service: Live) -> Response:
    """The events that are under way or announced."""
    snapshot, now_s, local = service.snapshot, service.clock.now_s(), service.local
    found = [
        Event(e.id, e.name, e.lon, e.lat, local(e.start_s), local(e.end_s), e.attendance)
        for e in snapshot.events.itertuples()
        if e.end_s > now_s
    ]
    return json_response(Events(found, service.age(snapshot)))


def _reported(row: Any, service: Service) -> Incident:
    links = service.model.network.links
    rows = incident_links(row.link_ids, service.model.network)
    return Incident(
        row.id,
        "reported",
        row.lon,
        row.lat,
        links.id[rows].tolist(),
        next(filter(None, links.name[rows]), ""),
        service.local(row.start_s),
        service.local(row.end_s),
        row.description,
        bool(row.closed),
        row.lanes_closed,
        row.capacity_factor,
        row.speed_kmh,
    )


def _detected(found: Detected, service: Service) -> Incident:
    links = service.model.network.links
    return Incident(
        f"detected-{links.id[found.link]}",
        "detected",
        found.lon,
        found.lat,
        [links.id[found.link]],
        links.name[found.link],
        service.local(found.start_s),
        delay_s=round(found.delay_s, 1),
        confidence=round(found.confidence, 2),
    )
