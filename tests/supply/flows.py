"""Small helpers for the tests of the dynamic simulation."""

import numpy as np

from netsim.demand.demand import Demand, Layer
from netsim.demand.profiles import window
from netsim.paths.routes import Routes
from netsim.supply.departures import Departures
from tests.demand.builders import zones_at_nodes


def flows(*rows):
    """Departures from rows of (links, start_s, end_s, vehicles a second)."""
    paths, start_s, end_s, rate = zip(*rows, strict=True)
    start_s, end_s = np.array(start_s, float), np.array(end_s, float)
    routes = Routes.from_paths([np.array(path) for path in paths])
    return Departures(routes, np.arange(len(rows)), start_s, end_s, (end_s - start_s) * rate)


def singles(path, depart_s):
    """One vehicle on the path at each time."""
    depart_s = np.asarray(depart_s, float)
    route = np.zeros(len(depart_s), int)
    return Departures(Routes.from_paths([path]), route, depart_s, depart_s, np.ones(len(route)))


def between_nodes(network, nodes, trips, start_s, end_s):
    """A demand of `trips[origin, destination]` between zones that are these node rows."""
    layer = Layer("trips", np.array(trips, float), window(start_s, end_s))
    return Demand(zones_at_nodes(network, np.array(nodes)), (layer,))


def trip_s(loading):
    return loading.trips.arrive_s - loading.trips.depart_s


def rate(table, loading, start_s, end_s):
    """By link: vehicles a second between two slot borders."""
    slots = slice(int(start_s / loading.slot_s), int(end_s / loading.slot_s))
    return table[slots].sum(axis=0) / (end_s - start_s)
