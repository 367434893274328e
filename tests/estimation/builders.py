"""Small worlds whose flows are known."""

import numpy as np
import pandas as pd

from netsim.core.clock import DAY_S, SLOT_S, Clock
from netsim.core.job import Job
from netsim.demand.demand import Demand, Layer
from netsim.demand.profiles import window
from netsim.estimation.estimate import estimate
from netsim.estimation.settings import EstimationSettings
from netsim.observations.records import Counts
from tests.demand.builders import zones_at_nodes
from tests.network.builders import from_edges

JOB, CLOCK = Job(threads=1), Clock()
MONDAY_S = int(pd.Timestamp("2026-05-04", tz="UTC").timestamp())
DAY_SLOTS = DAY_S // SLOT_S


def fork(**links):
    """Links s-a and a-b lead to a fork into b-l and b-r, which go on as l-x and r-y."""
    positions = {"s": (0, 0), "a": (300, 0), "b": (600, 0), "l": (900, 200), "r": (900, -200)}
    positions |= {"x": (1200, 200), "y": (1200, -200)}
    return from_edges(positions, ["sa", "ab", "bl", "br", "lx", "ry"], **links)


def demand_between(network, trips):
    """`trips` is `{(origin node, destination node): vehicles}`, spread evenly over every day."""
    names = list(dict.fromkeys(name for pair in trips for name in pair))
    nodes = pd.Index(network.nodes.id).get_indexer([str(name) for name in names])
    table = np.zeros((len(names), len(names)))
    for (origin, destination), vehicles in trips.items():
        table[names.index(origin), names.index(destination)] = vehicles
    return Demand(zones_at_nodes(network, nodes), (Layer("all", table, window(0, DAY_S)),))


def counted(network, rates, *, days=2, start_s=MONDAY_S, lane_share=1.0, speed_ms=None):
    """Exact counts from `{link id: vehicles a slot}`, as one number or a day's slots."""
    ids = np.array(list(rates), object)

    def grid(values):
        day = np.column_stack([np.broadcast_to(value, DAY_SLOTS) for value in values])
        return np.tile(day, (days, 1)).astype(np.float32)

    share = np.broadcast_to(lane_share, len(ids)).astype(float)
    speeds = None if speed_ms is None else grid(speed_ms)
    return Counts(ids, network.link_rows(ids), share, start_s, SLOT_S, grid(rates.values()), speeds)


def estimated(network, demand, counts, traversals=None, job=JOB, **settings):
    settings = EstimationSettings(**{"effort": 0.1} | settings)
    return estimate(
        network, demand, counts, traversals, clock=CLOCK, settings=settings, days=[0], job=job
    )


def slot_rates(network, fitted, hour=12):
    """By link id: the vehicles a slot in this hour of a weekday."""
    return dict(zip(network.links.id, fitted.usual.count[0, hour] / 12, strict=True))
