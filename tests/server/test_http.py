import asyncio
import threading

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance

from benchmarks.serving import WRITER
from netsim.server.settings import Access
from netsim.server.web.guard import RateLimit
from netsim.server.web.replies import Refusal
from netsim.server.web.workers import Workers
from tests.server.town import NOW, at, minutes, on_loopback, path

COUNT = {"link_id": "0-1", "time": minutes(-5), "count": 3}
ALL = "profile coordinates bearings radiuses approaches hints generate_hints exclude snapping"
ALL += " skip_waypoints"
PATHS = f"{ALL} steps geometries overview annotations waypoints"
PROMISED = {
    "GET /route/v1/{profile}/{coordinates}": f"{PATHS} alternatives continue_straight depart "
    "arrive_by probability deadline",
    "GET /table/v1/{profile}/{coordinates}": f"{ALL} sources destinations annotations "
    "fallback_speed fallback_coordinate scale_factor depart",
    "GET /nearest/v1/{profile}/{coordinates}": f"{ALL} number",
    "GET /match/v1/{profile}/{coordinates}": f"{PATHS} timestamps gaps tidy",
    "GET /v1/links/{link_id}": "link_id",
    "GET /v1/forecast.parquet": "",
    "GET /v1/detectors": "",
    "GET /v1/detectors/{link_id}": "link_id hours",
    "GET /v1/isochrones": "lon lat minutes depart",
    "GET /v1/incidents": "",
    "GET /v1/events": "",
    "POST /v1/counts": "",
    "POST /v1/probes": "",
    "POST /v1/incidents": "",
    "POST /v1/events": "",
    "GET /health": "",
    "GET /metrics": "",
}


def test_the_routes_and_their_parameters_are_those_promised(http):
    served = {
        f"{method.upper()} {url}": " ".join(each["name"] for each in call.get("parameters", ()))
        for url, calls in http.get("/openapi.json").json()["paths"].items()
        for method, call in calls.items()
    }
    assert served == PROMISED


@pytest.mark.parametrize("header", ["", "Bearer wrong", "Basic abc", "Bearer é".encode("latin-1")])
def test_writes_need_the_token_and_reads_do_not(http, header):
    headers = {"Authorization": header}
    for feed in ("counts", "probes", "incidents", "events"):
        assert http.post(f"/v1/{feed}", json=COUNT, headers=headers).status_code == 401
    assert not any(http.get("/health", headers=headers).json()["records"].values())


def test_a_large_body_or_url_is_refused(serve):
    _, http = serve(access={"max_body_mb": 0.001})
    assert http.post("/v1/counts", json=COUNT).status_code == 200
    assert http.post("/v1/counts", json=[COUNT] * 20).status_code == 413
    assert http.post("/v1/counts", content=iter([b" " * 600] * 2)).status_code == 413
    assert http.get("/route/v1/car/" + "10,50;" * 6000).status_code == 414


def test_the_rate_limit_refills_and_is_kept_for_each_client(serve):
    limit = RateLimit(2)
    assert [limit.wait_s("a", 0) for _ in range(6)] == [0, 0, 0, 0, 0.5, 0.5]
    assert (limit.wait_s("b", 0), limit.wait_s("a", 0.5), limit.wait_s("a", 0.5)) == (0, 0, 0.5)
    _, http = serve(access={"rate": 0.001})
    first, second = http.get("/health"), http.get("/health")
    assert (first.status_code, second.status_code) == (200, 429)
    assert int(second.headers["Retry-After"]) > 900
    assert Access("", host="0.0.0.0").requests_a_second == 50


def test_slow_work_beyond_the_queue_is_refused_at_once():
    release, workers = threading.Event(), Workers(1)

    async def crowd():
        waiting = [asyncio.create_task(workers.run(lambda: release.wait(60))) for _ in range(32)]
        await asyncio.sleep(0)
        with pytest.raises(Refusal, match="Too many"):
            await workers.run(int)
        release.set()
        return await asyncio.gather(*waiting), await workers.run(int)

    assert asyncio.run(crowd()) == ([True] * 32, 0)


def test_other_sites_and_names_are_served_only_if_asked_for(serve, tmp_path):
    site, allowed = {"Origin": "https://city.example"}, "access-control-allow-origin"
    _, http = serve()
    assert allowed not in http.get("/health", headers=site).headers
    assert http.get("/health", headers={"Host": "city.example"}).status_code == 421
    assert http.get("/health", headers={"Host": "[::1]:80"}).status_code == 200

    access = {"origins": (site["Origin"],), "host_names": ("city.example",)}
    _, http = serve(access=access, state=tmp_path / "other")
    assert http.get("/health", headers=site).headers[allowed] == site["Origin"]
    assert allowed not in http.get("/health", headers={"Origin": "https://else.example"}).headers
    assert http.get("/health", headers={"Host": "city.example"}).status_code == 200


def test_requests_are_counted_by_route_and_never_by_url(http):
    http.get(f"/route/v1/car/{path((0, 0), (300, 0))}")
    http.get("/no/such/page")
    http.post("/v1/counts", json=COUNT)
    text = http.get("/metrics").text
    assert 'netsim_requests_total{route="route",status="200"} 1.0' in text
    assert 'netsim_requests_total{route="post_counts",status="200"} 1.0' in text
    assert 'netsim_requests_total{route="other",status="404"} 1.0' in text


def test_schemathesis_finds_no_server_error(serve):
    service, http = serve()
    http.post("/v1/counts", json=COUNT)
    http.post("/v1/incidents", json={"link_id": "0-1", "start": NOW, "lanes_closed": 1})
    service.cycle()
    with on_loopback(service) as url:
        for result in schemathesis.openapi.from_url(f"{url}/openapi.json").get_all_operations():
            modes = [
                result.ok().as_strategy(generation_mode=m) for m in schemathesis.GenerationMode
            ]

            @settings(max_examples=15, suppress_health_check=list(HealthCheck))
            @given(st.one_of(modes), st.booleans())
            def check(case, on_map):
                # Random text is never a place, so half of the cases are given one.
                real = {"coordinates": path((9, 0), (300, 250)), "profile": "car", "link_id": "0-1"}
                if on_map and isinstance(case.path_parameters, dict):
                    case.path_parameters = {name: real.get(name) for name in case.path_parameters}
                checks = [not_a_server_error, response_schema_conformance]
                case.call_and_validate(base_url=url, headers=WRITER, checks=checks)

            check()


CELLS = st.sampled_from(
    [None, "", "x", -1, 0, 2.5, 1e308, "inf", True, [], "0001-01-01", NOW, "\0"]
)
ROW = {"link_id": "0-1", "vehicle_id": "a", "time": minutes(-5), "start": NOW, "end": minutes(9)}
ROW |= dict(zip(("lon", "lat"), at(100, 0), strict=True)) | {"count": 3, "attendance": 50}
KEYS = [*ROW, "id", "bearing", "heading", "lane", "lanes", "speed_kmh", "closed", "lanes_closed"]


def test_no_posted_row_breaks_the_service_or_its_cycle(serve, recorded):
    service, http = serve(recorded.model)

    @settings(max_examples=12)
    @given(st.lists(st.dictionaries(st.sampled_from(KEYS), CELLS, max_size=2), max_size=4))
    def check(changes):
        for feed in ("counts", "probes", "incidents", "events"):
            answer = http.post(f"/v1/{feed}", json=[ROW | change for change in changes])
            assert answer.status_code in (200, 400)
        service.cycle()
        assert service.problems == {}
        assert http.get("/v1/incidents").status_code == http.get("/v1/events").status_code == 200

    check()
