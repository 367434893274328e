"""Made-up drives over a network, with their true links and times."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netsim.network.geometry import Shapes, link_bearings
from netsim.observations.records import Probes
from netsim.paths.dijkstra import empty_tree, path_to, search
from netsim.paths.graph import turn_graph
from tests.network.builders import PLANE


@dataclass
class Drive:
    """Enters `links[i]` at `times_s[i]`, and leaves the last at `times_s[-1]`."""

    links: np.ndarray
    times_s: np.ndarray

    @classmethod
    def along(cls, links, seconds, start_s=0.0):
        return cls(np.asarray(links), start_s + np.concatenate([[0], np.cumsum(seconds)]))


def random_routes(network, count, rng, *, least_links=6):
    """Routes that are shortest under weights which differ a little from driver to driver."""
    graph, routes = turn_graph(network), []
    tree = empty_tree(graph)
    while len(routes) < count:
        weight = network.links.length_m[network.turns.from_link]
        weight = weight * rng.uniform(1, 1.2, len(weight)) + 30.0 * (network.turns.kind > 0)
        origin, end = rng.integers(len(network.links), size=(2, 1)).astype(np.int32)
        search(graph, weight, origin, np.zeros(1), end, np.inf, tree)
        if len(route := path_to(tree, int(end[0]))) >= least_links:
            routes.append(route)
    return routes


def report(network, drives, every_s, *, noise_m=0.0, heading=False, seed=0):
    """The drives as GPS fixes, from a quarter into the first link to as far before the end."""
    rng, vehicle, time_s, link, fraction = np.random.default_rng(seed), [], [], [], []
    for number, drive in enumerate(drives):
        steps = np.arange(len(drive.times_s))
        first_s, last_s = np.interp([0.25, steps[-1] - 0.25], steps, drive.times_s)
        times = np.append(np.arange(first_s, last_s - 0.5, every_s), last_s)
        row, part = np.divmod(np.interp(times, drive.times_s, steps), 1)
        vehicle.append(np.full(len(times), number, np.int32))
        time_s.append(times)
        link.append(drive.links[row.astype(int)])
        fraction.append(part)
    vehicle, time_s, link, fraction = map(np.concatenate, (vehicle, time_s, link, fraction))
    x, y = PLANE.metres(*Shapes.of(network).points_at(link, fraction))
    x, y = rng.normal((x, y), noise_m)
    probes = fixes_at(time_s, x, y, vehicle)
    return replace(probes, heading_deg=link_bearings(network)[0][link]) if heading else probes


def fixes_at(time_s, x, y, vehicle=None):
    """Fixes at positions in metres."""
    time_s, x, y = (np.array(c, float) for c in np.broadcast_arrays(time_s, x, y))
    vehicle = np.zeros(len(x), np.int32) if vehicle is None else vehicle
    ids = np.array([f"car-{i}" for i in range(vehicle.max(initial=-1) + 1)], object)
    unknown = np.full(len(x), np.nan)
    return Probes(
        ids, vehicle, time_s, *PLANE.degrees(x, y), unknown, unknown, np.ones(len(x), bool)
    )


def as_table(probes):
    """The fixes as a user's table."""
    columns = {"time": pd.to_datetime(probes.time_s, unit="s", utc=True)}
    columns |= {"vehicle_id": probes.vehicle_id[probes.vehicle]}
    return pd.DataFrame(columns | {"lon": probes.lon, "lat": probes.lat})
