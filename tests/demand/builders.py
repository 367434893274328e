"""Inputs for the demand's tests."""

import numpy as np
import pandas as pd

from netsim.demand.streets import Streets
from netsim.demand.zones import spread_zones
from netsim.network.network import RoadClass
from tests.network.builders import PLANE, from_edges


def zones_at_nodes(network, nodes):
    """A zone on each of these node rows, with the node's id."""
    zone_of_node = np.full(len(network.nodes), -1)
    zone_of_node[nodes] = np.arange(len(nodes))
    return spread_zones(network, Streets.of(network), network.nodes.id[nodes], zone_of_node)


def zones_file(folder, **columns):
    """A point in each quarter of `grid(6)`."""
    lon, lat = PLANE.degrees([300, 1200, 300, 1200], [300, 300, 1200, 1200])
    frame = pd.DataFrame({"zone_id": list("abcd"), "lon": lon, "lat": lat} | columns)
    frame.to_csv(folder / "zones.csv", index=False)
    return folder / "zones.csv"


def crossroads(**links):
    """A block of streets, with two-way roads to the west and north, a dual carriageway to the
    east, a cul-de-sac to the south, and a main road that stops in the middle."""
    positions = {i: (i % 3 * 300, i // 3 * 300) for i in range(9)}
    positions |= {"west": (-300, 300), "north": (300, 900), "south": (300, -300)}
    positions |= {"east in": (900, 310), "east out": (900, 290), "stub": (400, 400)}
    edges = [(i, i + 1) for i in range(9) if i % 3 < 2] + [(i, i + 3) for i in range(6)]
    edges += [("west", 3), ("north", 7), ("stub", 4), ("south", 1)]
    edges += [(b, a) for a, b in edges] + [("east in", 5), (5, "east out")]
    road_class = [RoadClass.RESIDENTIAL if "south" in e else RoadClass.TERTIARY for e in edges]
    return from_edges(positions, edges, road_class=road_class, **links)
