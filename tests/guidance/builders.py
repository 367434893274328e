from dataclasses import replace

import numpy as np

from netsim.forecast.forecast import Forecast
from netsim.forecast.model import Model
from netsim.guidance.router import Router
from tests.network.builders import PLANE, from_edges
from tests.paths.builders import random_network, random_seconds

EIGHT = 1_779_264_000.0
"""08:00 UTC on Wednesday 20 May 2026."""


def at(x, y):
    return tuple(float(degrees) for degrees in PLANE.degrees(x, y))


def forecast_of(model, seconds, issued_s=(EIGHT,)):
    """`seconds` is [slot, link], or [issue, slot, link]."""
    seconds = np.array(seconds, np.float32, ndmin=3)
    measures = [np.zeros_like(seconds)] * 3 + [seconds] * 3
    return Forecast(model.network, model.clock, np.int64(issued_s), 300, *measures)


def router_of(network, seconds=None, *, speeds=None, **spread):
    """At free flow, or with a forecast issued at eight. `spread` overrides the model's."""
    model = Model.free_flow(network)
    model = replace(model, times=replace(model.times, spread=replace(model.times.spread, **spread)))
    return Router(model, None if seconds is None else forecast_of(model, seconds), speeds=speeds)


def random_router(rng):
    network = random_network(rng)
    return router_of(network, random_seconds(rng, network), scale=1.1, extra_s=20.0)


def random_points(rng, router, count):
    """Points beside the roads, some of them at junctions."""
    links, nodes = router.model.network.links, router.model.network.nodes
    link, along = rng.integers(len(links), size=count), rng.uniform(-0.2, 1, count).clip(0)
    lon, lat = (
        c[links.tail[link]] * (1 - along) + c[links.head[link]] * along
        for c in (nodes.lon, nodes.lat)
    )
    return list(zip(lon + 3e-5, lat, strict=True))


def fork(**links):
    """From s-a to d-t by b, 1,000 m, or by c, 1,200 m. All at 10 m/s, and one way."""
    positions = {"s": (-600, 0), "a": (0, 0), "b": (400, 300), "c": (400, -447.2136)}
    positions |= {"d": (800, 0), "t": (900, 0)}
    return from_edges(positions, ["sa", "ab", "bd", "ac", "cd", "dt"], speed_ms=10.0, **links)


def fork_seconds(slots=12, **changes):
    """The fork's free times, with `bd=[...]` giving that link's first slots."""
    network = fork()
    seconds = np.tile(network.links.free_time_s, (slots, 1))
    for (tail, head), values in changes.items():
        seconds[: len(values), network.link_rows([f"{tail}-{head}"])[0]] = values
    return seconds


def way(route):
    """The nodes that a route passes, such as "sabdt"."""
    return route.link_ids[0][0] + "".join(link[-1] for link in route.link_ids)
