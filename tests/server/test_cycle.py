import gc
import io
import threading
import time
import tracemalloc
from tracemalloc import Filter

import numpy as np
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.serving import difference
from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.server.clock import ServiceClock
from netsim.server.feeds.replay import Replay
from netsim.server.feeds.store import Feed
from netsim.server.settings import CycleSettings
from tests.server.town import NOW, at, minutes, path

MIDNIGHT = minutes(-480)
TRIP = f"/route/v1/driving/{path((10, 300), (1190, 300))}"


def step(service, time):
    service.clock.set(service.model.clock.instant(time))
    service.cycle()
    assert service.problems == {}


def table(http):
    return pd.read_parquet(io.BytesIO(http.get("/v1/forecast.parquet").content))


def expected(recorded, time):
    feeds = {"counts": recorded.counts, "probes": recorded.probes}
    return recorded.model.forecast(time, **feeds).to_frame()


def test_a_replayed_day_gives_the_forecasts_of_the_command(serve, recorded, cli, tmp_path):
    times = [minutes(ahead) for ahead in range(-473, 960, 83)]
    files = {feed: recorded.folder / f"{feed}.parquet" for feed in (Feed.COUNTS, Feed.PROBES)}
    options = [word for feed, file in files.items() for word in (f"--{feed}", file)]
    out = tmp_path / "forecast.parquet"
    done = cli(
        "forecast", recorded.folder / "model", *options, "--at", ",".join(times), "--out", out
    )
    assert done.code == 0, done.err
    saved = pd.read_parquet(out)

    model = Model.load(recorded.folder / "model")
    service, http = serve(model, now=MIDNIGHT, replay=Replay(files, model, Job()))
    for issued in times:
        step(service, issued)
        assert difference(table(http), saved[saved["issued"] == issued]) < 1e-4
    assert difference(table(http), model.forecast(times[-1]).to_frame()) > 0.1


def test_late_and_shuffled_records_give_the_same_forecast(serve, recorded):
    service, http = serve(recorded.model)
    for feed, rows in (("probes", recorded.probes), ("counts", recorded.counts)):
        rows = rows[rows["time"] <= NOW].sample(frac=1, random_state=0)
        for part in range(3):
            assert difference(table(http), expected(recorded, NOW)) > 1e-3
            http.post(f"/v1/{feed}", content=rows[part::3].to_csv(index=False))
            service.cycle()
    assert difference(table(http), expected(recorded, NOW)) < 1e-4


def test_an_event_brings_its_crowd_into_the_forecast(serve, recorded):
    service, http = serve(recorded.model)
    usual, (lon, lat) = table(http), at(600, 600)
    fair = {"name": "Fair", "lon": lon, "lat": lat, "start": minutes(45), "end": minutes(200)}
    for attendance in (500, 2000):
        event = fair | {"id": "fair", "attendance": attendance}
        http.post("/v1/events", json=event)
        step(service, NOW)
    own = recorded.model.with_events(pd.DataFrame([event])).forecast(NOW).to_frame()
    assert difference(table(http), own) < 1e-4
    assert own["count"].sum() > usual["count"].sum() + 100


def test_a_restart_picks_up_where_it_stopped(serve, recorded):
    replay, later = recorded.replay(days=4), minutes(3 * 1440 - 60)
    first, http = serve(recorded.model, now=MIDNIGHT, replay=replay)
    for ahead in range(0, 3 * 1440 - 60, 500):
        step(first, minutes(ahead))
    step(first, later)
    before, sizes = table(http), dict(first.store.sizes)
    assert replay.resume_s(first.store, None) == first.clock.now_s()
    first.store.close()

    second, http = serve(recorded.model, now=later, replay=replay)
    assert second.store.sizes == sizes
    assert difference(table(http), before) < 1e-4


def test_memory_is_flat_over_a_replayed_week(serve, recorded):
    settings = CycleSettings(keep_days=2)
    service, _ = serve(recorded.model, replay=recorded.replay(days=8), settings=settings)
    held, stored = [], []
    try:
        step(service, minutes(1440 * 3))
        tracemalloc.start()
        for day in range(4, 8):
            step(service, minutes(1440 * day))
            gc.collect()
            # The predictor keeps each day that it learns, up to a limit of its own.
            ours = tracemalloc.take_snapshot().filter_traces([Filter(False, "*/predictors/*")])
            held.append(sum(trace.size for trace in ours.traces))
            stored.append(service.store.sizes[Feed.COUNTS])
    finally:
        tracemalloc.stop()
    one_day_bytes = 4 * 8 * len(recorded.counts)
    assert held[-1] - held[-3] < one_day_bytes / 2
    assert stored[-1] == stored[0] == 2 * len(recorded.counts)


def test_a_failing_cycle_leaves_the_old_forecast_to_fade(serve, recorded, monkeypatch):
    service, http = serve(recorded.model, replay=recorded.replay())
    fresh = http.get(TRIP).json()
    assert (fresh["forecast"]["age_s"], fresh["forecast"]["stale"]) == (0, False)
    assert http.get("/health").json()["status"] == "ok"

    with monkeypatch.context() as patch:
        patch.setattr(Model, "forecast", lambda *_, **__: 1 / 0)
        answers = {}
        for ahead in (2, 90):
            service.clock.set(recorded.model.clock.instant(minutes(ahead)))
            service.cycle()
            answers[ahead] = answer = http.get(TRIP)
            assert answer.json()["forecast"]["age_s"] == 60 * ahead
            assert answer.headers["X-Forecast-Age"] == str(60 * ahead)
        health = http.get("/health").json()
        assert (health["status"], list(health["problems"])) == ("degraded", ["cycle"])
        assert health["forecast"]["stale"]
        slot = http.get("/v1/links/6-7").json()["slots"][0]
        assert (slot["time"], slot["count"]) == (minutes(90), None)

    router = service.snapshot.router.with_forecast(None)
    ends = [tuple(point["location"]) for point in fresh["waypoints"]]
    usual_s = router.route(*ends, depart=minutes(90)).seconds
    soon_s, late_s = (answers[ahead].json()["routes"][0]["duration"] for ahead in (2, 90))
    assert late_s == pytest.approx(usual_s, abs=0.2)
    assert soon_s > 1.1 * router.route(*ends, depart=minutes(2)).seconds
    step(service, minutes(91))
    assert http.get("/health").json()["status"] == "ok"


def test_silent_feeds_show_in_every_answer(serve, recorded):
    service, http = serve(recorded.model)
    rows = recorded.counts[recorded.counts["time"] < NOW]
    http.post("/v1/counts", content=rows.to_csv(index=False))
    step(service, minutes(40))
    for asked in (TRIP, "/v1/links/0-1", "/v1/detectors", "/v1/incidents", "/health"):
        age = http.get(asked).json()["forecast"]
        assert (age["age_s"], age["data_age_s"], age["stale"]) == (0, 2400, True)


def test_the_cycle_runs_by_itself_and_queries_do_not_wait_for_it(serve, monkeypatch):
    service, http = serve()
    entered, release, forecast = threading.Event(), threading.Event(), Model.forecast

    def held_up(*arguments, **options):
        entered.set()
        assert release.wait(60)
        return forecast(*arguments, **options)

    monkeypatch.setattr(Model, "forecast", held_up)
    service.clock, first = ServiceClock(service.clock.now_s(), speed=600), service.snapshot
    with service.running():
        assert entered.wait(60)
        assert http.get(TRIP).json()["forecast"]["issued"] == NOW
        release.set()
        deadline_s = time.monotonic() + 60
        while service.snapshot is first and time.monotonic() < deadline_s:
            time.sleep(0.01)
    assert http.get(TRIP).json()["forecast"]["issued"] > NOW


def test_the_live_error_is_that_of_the_forecasts_served(serve, recorded):
    service, http = serve(recorded.model, replay=recorded.replay())
    served = []
    for ahead in range(5, 30, 5):
        served.append(table(http))
        step(service, minutes(ahead))
    both = pd.concat(served).merge(recorded.counts, on=["link_id", "time"], suffixes=("", "_seen"))
    both = both[(both["time"] - both["issued"] == "10min") & (both["time"] < minutes(25))]
    error = both["count"] - both["count_seen"]

    shown = {
        sample.name.removeprefix("netsim_count_"): sample.value
        for family in text_string_to_metric_families(http.get("/metrics").text)
        for sample in family.samples
        if sample.labels == {"horizon_min": "15"}
    }
    assert shown == pytest.approx(
        {
            "samples": 30,
            "mae": error.abs().mean(),
            "rmse": np.sqrt((error**2).mean()),
            "coverage": both["count_seen"].between(both["count_low"], both["count_high"]).mean(),
        },
        rel=1e-4,
    )


def test_a_link_and_an_isochrone_are_those_of_the_forecast(serve, recorded):
    service, http = serve(recorded.model, replay=recorded.replay())
    slots = pd.DataFrame(http.get("/v1/links/0-1").json()["slots"])
    rows = expected(recorded, NOW).query("link_id == '0-1'")
    for name in ("count", "count_high", "travel_time_s", "speed_kmh"):
        assert slots[name].to_numpy() == pytest.approx(rows[name].to_numpy(), abs=0.011)
    assert (slots["speed_low_kmh"] <= slots["speed_high_kmh"]).all()
    assert len(http.get("/v1/detectors").json()["detectors"]) == 10
    assert http.get("/v1/links/nowhere").status_code == 404
    assert http.get("/v1/detectors/1-0").status_code == 404

    areas = http.get("/v1/isochrones", params={"lon": 10, "lat": 50, "minutes": "1,2"}).json()
    own = service.snapshot.router.isochrones((10, 50), (2, 1))
    assert [area["properties"] for area in areas["features"]] == [
        area.__geo_interface__["properties"] for area in own
    ]
