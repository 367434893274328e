"""Time-dependent routes beside routingkit-cch's static ones.

The city's model is that of `benchmarks.city`, or the one named on the command line.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import netsim
from benchmarks import harness
from benchmarks.harness import DATA, ROOT
from benchmarks.scale import write_grid
from benchmarks.section import Section
from netsim.network.connectivity import main_component
from netsim.network.geometry import Plane, link_midpoints

CITY = DATA / "city"
JOB = netsim.Job(threads=1)
EIGHT_S = 1_779_264_000
RANDOM_TRIPS, SINGLE_TRIPS, ROUNDS = 600, 1000, 2


def cpu_s(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def race(router, queries, gmns_parent, scratch):
    """Microseconds a route: ours from a forecast not yet taken, and the peer's, at their best."""
    queries.to_csv(scratch / "queries.csv", index=False)
    assert router.routes(queries[:20], job=JOB).seconds.notna().all()
    ours_s, theirs = [], []
    for _ in range(ROUNDS):
        fresh = router.with_forecast(router.forecast)
        ours_s.append(cpu_s(lambda fresh=fresh: fresh.routes(queries, job=JOB)))
        theirs.append(harness.peer("route_city.py", gmns_parent, scratch / "queries.csv"))
        if theirs[0]["command"]["cpu_s"] > 10:
            break
    return 1e6 * min(ours_s) / len(queries), min(theirs, key=lambda run: run["cpu_us"])


def forecast_s(router):
    """From a new forecast to the first route through it."""
    return min(cpu_s(router.with_forecast(router.forecast).prepare) for _ in range(ROUNDS))


def row(name, router, preprocess_s, ours_us, peer):
    links = len(router.model.network.links)
    queries = peer["links_per_route"], ours_us, peer["cpu_us"], ours_us / peer["cpu_us"]
    return [name, links, *queries, preprocess_s, peer["build"]["cpu"], forecast_s(router)]


def single_us(router, queries):
    """One call a trip, between points, with its interval and geometry; and with its steps too."""
    network = router.model.network
    points = np.column_stack(link_midpoints(network))
    ends = (points[network.link_rows(queries[end])].tolist() for end in ("from_link", "to_link"))
    trips = [(tuple(origin), tuple(destination)) for origin, destination in zip(*ends, strict=True)]

    def ask(*parts):
        for trip in trips:
            route = router.route(*trip)
            for part in ("seconds_low", "seconds_high", "geometry", *parts):
                getattr(route, part)

    return [1e6 * cpu_s(lambda p=p: ask(*p)) / len(trips) for p in ((), ("steps",))]


def city(section, model_path, scratch):
    model = netsim.Model.load(model_path)
    harness.score("queries", CITY, scratch / "scored.csv")
    scored = pd.read_csv(scratch / "scored.csv", dtype=str)
    feeds = {name: CITY / f"live-{name}.parquet" for name in ("counts", "probes")}
    forecast = model.forecast(scored.depart.unique(), **feeds)
    netsim.Router(model, forecast).prepare()  # Loads the kernels.
    router = netsim.Router(model, forecast)
    preprocess_s = cpu_s(router.prepare)

    trips = pd.read_parquet(CITY / "truth/trips.parquet")
    ends = trips.link_ids.str.split()
    all_day = trips[["depart"]].assign(from_link=ends.str[0], to_link=ends.str[-1])
    all_day = all_day.rename_axis("query_id").reset_index()
    at_issues = all_day.assign(depart=np.resize(scored.depart.unique(), len(trips)))
    ours_us, peer = race(router, at_issues, CITY, scratch)
    section.figure(
        "A route on the city, in a batch, over routingkit-cch's",
        ours_us / peer["cpu_us"],
        "×",
        at_most=5,
        beside=f"{ours_us:.0f} µs against {peer['cpu_us']:.0f}. Aim: 2×",
    )
    section.figure("From a new forecast to its first route", forecast_s(router), "s", at_most=0.2)
    for what, queries in (
        ("The same trips at their own times over two days", all_day),
        (f"The scorer's {len(scored)} trips alone, {len(forecast.issued_s)} forecasts", scored),
    ):
        us, other = race(router, queries, CITY, scratch)
        section.figure(what, us / other["cpu_us"], "×", beside=f"{us:.0f} µs")
    plain_us, with_steps_us = single_us(router, all_day[:SINGLE_TRIPS])
    section.figure("One `Router.route` between points, with interval and geometry", plain_us, "µs")
    section.figure("The same with its steps", with_steps_us, "µs")
    return row("San Francisco", router, preprocess_s, ours_us, peer)


def drifting_forecast(model, rng):
    """An hour in which waves of congestion, up to 1.6 times free flow, drift across the map."""
    network = model.network
    x, y = Plane.around(network).metres(*link_midpoints(network))
    phase = np.arange(12)[:, None] / 4
    wave = np.sin(x / 3000 + phase) * np.sin(y / 4000 - phase)
    seconds = model.times.quiet_s * rng.uniform(1, 1.2, len(x)) * (1.15 + 0.15 * wave)
    measures = [np.zeros((1, 12, len(x)), np.float32)] * 3 + [np.float32(seconds)[None]] * 3
    return netsim.Forecast(network, model.clock, np.array([EIGHT_S]), 300, *measures)


def other_map(name, path, scratch):
    model, rng = netsim.Model.load(path), np.random.default_rng(0)
    network, router = model.network, netsim.Router(model, drifting_forecast(model, rng))
    preprocess_s = cpu_s(router.prepare)
    links, turns = network.links, network.turns
    (folder := scratch / "network").mkdir(exist_ok=True)
    tables = {
        "link": {
            "link_id": np.arange(len(links)),
            "to_node_id": links.head,
            "length": router.link_times(),
            "free_speed": 3600,
        },
        "node": {
            "node_id": np.arange(len(network.nodes)),
            "x_coord": network.nodes.lon,
            "y_coord": network.nodes.lat,
        },
        "movement": {"ib_link_id": turns.from_link, "ob_link_id": turns.to_link},
    }
    for table, columns in tables.items():
        frame = pd.DataFrame(columns)
        for column in frame.columns[frame.columns.str.endswith("link_id")]:
            frame[column] = links.id[frame[column]]
        frame.to_csv(folder / f"{table}.csv", index=False)
    origin, destination = rng.choice(links.id[main_component(network)], (2, RANDOM_TRIPS))
    queries = pd.DataFrame({"from_link": origin, "to_link": destination})
    queries = queries.assign(query_id=queries.index, depart=model.clock.local([EIGHT_S])[0])
    return row(name, router, preprocess_s, *race(router, queries, scratch, scratch))


def main():
    model = harness.saved_model(CITY, ROOT / "out" / "city")
    section = Section("routes", "The speed of routes")
    section.text(
        "CPU time on one thread. netsim's route is time-dependent, and its time is all of "
        "`Router.routes`: reading the table, taking each forecast, the search, the 90% interval "
        "and the link ids as text. routingkit-cch's is a static query with its path, on the same "
        "turns. On the city, whose traffic is synthetic, the ends of its 10,000 trips leave at the "
        "issue times of the scorer's routes, through the calibrated model's forecasts."
    )
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        rows = [city(section, model, scratch)]
        maps = {
            "chicago-regional": DATA / "tntp" / "chicago-regional",
            "rhein-neckar": DATA / "maps" / "rhein-neckar.osm.pbf",
            "Grid": write_grid(200_000, scratch / "grid"),
        }
        rows += [other_map(title, path, scratch) for title, path in maps.items()]
    section.text(
        f"On the other maps, {RANDOM_TRIPS:,} trips join random links, through a synthetic "
        "forecast of drifting congestion. The longer a trip, the more its times change on the way, "
        "and the less the bounds narrow its search."
    )
    header = ["Map", "Links", "Links a route", "µs a route", "Peer's µs", "Ratio"]
    section.table([*header, "Preprocessing, s", "Peer's, s", "New forecast, s"], rows)
    section.publish()


if __name__ == "__main__":
    main()
