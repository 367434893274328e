import networkx as nx
import numpy as np
import pytest

from netsim.core.job import Job
from netsim.demand.build import build_demand
from netsim.demand.settings import DemandSettings
from netsim.demand.skims import overloads, zone_skims
from tests.demand.builders import zones_at_nodes
from tests.network.builders import grid, line


def test_skims_between_nodes_equal_networkx():
    network = grid(5, speed_ms=np.random.default_rng(0).uniform(5, 20, 80))
    links, nodes = network.links, [0, 7, 13, 24]
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(zip(links.tail, links.head, links.free_time_s, strict=True))
    expected = nx.floyd_warshall_numpy(graph, range(25))[np.ix_(nodes, nodes)]
    np.fill_diagonal(expected, np.inf)
    np.testing.assert_allclose(zone_skims(network, zones_at_nodes(network, nodes)), expected)


def test_skims_of_spread_zones_are_near_the_mean_over_all_their_links():
    network = grid(8)
    zones = build_demand(network, DemandSettings(zone_count=4)).zones
    graph = nx.DiGraph(zip(network.turns.from_link, network.turns.to_link, strict=True))
    between = 20 * (1 + nx.floyd_warshall_numpy(graph, range(len(network.links))))
    exact = zones.origins @ between @ zones.destinations.T
    np.testing.assert_allclose(zone_skims(network, zones), exact, rtol=0.1)


def test_the_overload_of_a_pair_is_that_of_its_fullest_link():
    network = line(3)
    trips = np.zeros((4, 4))
    trips[0, 1], trips[0, 3], trips[1, 2] = 10, 100, 200
    zones = zones_at_nodes(network, range(4))
    found = overloads(network, zones, trips, np.array([500, 100, 500]), Job())
    assert found[trips > 0] == pytest.approx([1, 3, 3])
