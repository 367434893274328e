from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient

from benchmarks.serving import TOKEN, WRITER, repeated_days
from netsim.api.calibrate import calibrate
from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.network.export import write_gmns
from netsim.server.clock import ServiceClock
from netsim.server.feeds.replay import Replay
from netsim.server.feeds.store import Feed
from netsim.server.service import Service
from netsim.server.settings import Access
from netsim.server.state import open_store
from netsim.server.web.app import make_app
from tests.server.town import NOW, ZONE, at, town


@dataclass
class Recorded:
    """A model of 4 to 11 May, and synthetic feeds for the 12th, each also as a file."""

    model: Model
    counts: pd.DataFrame
    probes: pd.DataFrame
    folder: Path

    def replay(self, days=1):
        feeds = {Feed.COUNTS: self.counts, Feed.PROBES: self.probes}
        sources = {feed: repeated_days(rows, days) for feed, rows in feeds.items()}
        return Replay(sources, self.model, Job())


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    folder, rng, network = tmp_path_factory.mktemp("town"), np.random.default_rng(0), town()
    times = pd.date_range("2026-05-04", "2026-05-13", freq="5min", inclusive="left", tz=ZONE)
    counts = pd.MultiIndex.from_product(
        [times, network.links.id[:80:8]], names=["time", "link_id"]
    ).to_frame(index=False)
    hour = counts["time"].dt.hour + counts["time"].dt.minute / 60
    level = rng.lognormal(0, 0.1, 32)[counts["time"].dt.day]
    counts["count"] = rng.poisson(level * (3 + 30 * np.sin(np.pi * hour / 24) ** 2))
    speed = (52 - 0.4 * counts["count"] + rng.normal(0, 2, len(counts))).round()
    counts["speed_kmh"] = speed.where(counts["count"] > 0)
    is_live = counts["time"].dt.day == 12

    # Every ten minutes a vehicle crawls along Mill Road.
    fixes = [
        (f"car {trip}", start + pd.Timedelta(seconds=30 * k), *at(20 + 110 * k, 300), 13.0, 90.0)
        for trip, start in enumerate(times[times.day == 12][::2])
        for k in range(10)
    ]
    names = ["vehicle_id", "time", "lon", "lat", "speed_kmh", "heading"]
    probes = pd.DataFrame(fixes, columns=names)

    write_gmns(network, folder / "map")
    counts[~is_live].to_parquet(folder / "history.parquet")
    counts[is_live].to_parquet(folder / "counts.parquet")
    probes.to_parquet(folder / "probes.parquet")
    observations = {"counts": folder / "history.parquet"}
    model = calibrate(
        {"timezone": ZONE, "network": {"path": folder / "map"}, "observations": observations}
    )
    model.save(folder / "model")
    return Recorded(model, counts[is_live].reset_index(drop=True), probes, folder)


@pytest.fixture(scope="session")
def bare():
    return Model.free_flow(town(), timezone=ZONE)


@pytest.fixture
def serve(tmp_path, bare):
    """Make a service whose clock stands still, and a client that has its token."""
    with ExitStack() as stack:

        def make(model=bare, *, now=NOW, state=None, access=None, **options):
            store = stack.enter_context(closing(open_store(state or tmp_path / "state")))
            clock = ServiceClock(model.clock.instant(now), speed=0)
            service = Service(model, store, clock=clock, threads=1, **options)
            service.start()
            assert service.problems == {}
            app = make_app(service, Access(TOKEN, **(access or {})))
            client = TestClient(app, base_url="http://127.0.0.1", headers=WRITER)
            return service, stack.enter_context(client)

        yield make


@pytest.fixture
def http(serve):
    return serve()[1]
