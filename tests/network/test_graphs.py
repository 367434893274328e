import networkx as nx
import osmnx
import pytest

from netsim.core.errors import InputError
from netsim.network.graphs import to_networkx
from netsim.network.network import Control
from netsim.network.read import read_network
from tests.network.builders import grid
from tests.network.maps import ARMS, CROSS, HELSINKI, check_valid, differences, write_osm


@pytest.fixture
def osmnx_graph(tmp_path):
    ways = ARMS | {
        12: ([2, 1], {"highway": "primary", "lanes": "4", "maxspeed": "30 mph", "name": "King's"}),
        16: ([6, 2], {"highway": "secondary", "lanes": "4", "maxspeed": "25 mph"}),
        13: ([3, 1], {"oneway": "yes", "lanes": "3"}),
        15: ([5, 1], {"highway": "footway"}),
    }
    signal = {1: {"highway": "traffic_signals"}}
    return osmnx.graph_from_xml(write_osm(tmp_path, CROSS | {6: (-200, 300)}, ways, (), signal))


def by_ends(network):
    return network.to_frame().set_index(["from_node_id", "to_node_id"]).sort_index()


def test_an_osmnx_graph_is_read_by_its_tags(osmnx_graph):
    check_valid(network := read_network(osmnx_graph))
    frame = by_ends(network)
    assert len(frame) == 5 and "5" not in network.nodes.id
    merged = frame.loc["6", "1"]
    assert (merged.osm_way_ids, merged.road_class, merged["name"]) == ("12 16", "primary", "King's")
    assert (merged.lanes, merged.free_speed_kmh, merged.length_m) == pytest.approx(
        (2, 40.23, 500), 1e-3
    )
    assert frame.loc["3", "1"].lanes == 3
    assert list(network.nodes.id[network.nodes.control == Control.SIGNAL]) == ["1"]


@pytest.mark.parametrize("form", ["graphml", "projected", "undirected"])
def test_its_other_forms_give_the_same_roads(tmp_path, osmnx_graph, form):
    if form == "graphml":
        osmnx.save_graphml(osmnx_graph, other := tmp_path / "map.graphml")
    else:
        change = osmnx.project_graph if form == "projected" else osmnx.convert.to_undirected
        other = change(osmnx_graph)
    expected, found = read_network(osmnx_graph), read_network(other)
    columns = ["length_m", "lanes", "free_speed_kmh", "osm_way_ids"]
    assert by_ends(found)[columns].equals(by_ends(expected)[columns])
    assert sorted(found.links.shape_lon) == pytest.approx(sorted(expected.links.shape_lon))


def test_a_plain_graph_needs_no_attributes():
    graph = nx.grid_2d_graph(3, 3)
    check_valid(network := read_network(graph))
    assert (len(network.links), network.located) == (24, False)


@pytest.mark.parametrize(
    "make", [lambda: read_network(HELSINKI), lambda: grid(3, lanes=1.5, toll=2)]
)
def test_a_network_comes_back_from_networkx_with_its_turns(make):
    network = make()
    assert not differences(network, read_network(to_networkx(network)), 1e-14)


def test_osmnx_can_route_on_an_exported_graph():
    assert osmnx.shortest_path(to_networkx(grid(3)), 0, 2, weight="travel_time") == [0, 1, 2]


def test_faults_name_the_edge_or_node():
    graph = nx.DiGraph([(1, 2, {"length": "far"})])
    with pytest.raises(InputError, match=r"\(1, 2\), attribute length: 'far'"):
        read_network(graph)
    graph = nx.DiGraph([(1, 2)])
    graph.nodes[1].update(x=0, y=0)
    with pytest.raises(InputError, match="node 2 lacks x or y"):
        read_network(graph)
