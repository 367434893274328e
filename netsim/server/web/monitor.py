"""Health and metrics."""

from dataclasses import dataclass
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from netsim.server.service import Age
from netsim.server.web.replies import REFUSALS, Live, json_response

router = APIRouter(tags=["Monitoring"], responses=REFUSALS)


@dataclass(frozen=True)
class Health:
    status: Literal["ok", "degraded"]
    now: str
    problems: dict[str, str]
    records: dict[str, int]
    forecast: Age


@router.get("/health", response_model=Health)
async def health(service: Live) -> Response:
    """Degraded if a part has failed or the forecast is stale. It still answers, so this is 200."""
    age, problems = service.age(service.snapshot), dict(service.problems)
    records = {feed.value: size for feed, size in service.store.sizes.items()}
    now, is_well = service.local(service.clock.now_s()), not (problems or age.stale)
    return json_response(Health("ok" if is_well else "degraded", now, problems, records, age))


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(service: Live) -> Response:
    """In Prometheus's text format."""
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)
