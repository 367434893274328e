import networkx as nx
import numpy as np
import pyproj
import pytest
import shapely

from netsim.core import storage
from netsim.network.connectivity import main_component
from netsim.network.geometry import Plane, distance_m, link_bearings, link_midpoints
from netsim.network.locate import Locator
from netsim.network.network import Network, TurnKind
from netsim.network.read import read_network
from tests.network.builders import PLANE, from_edges, grid, line
from tests.network.maps import HELSINKI, differences, moves


@pytest.fixture(scope="module")
def helsinki():
    return read_network(HELSINKI)


def test_a_network_is_stored_whole(tmp_path, helsinki):
    storage.save(helsinki, tmp_path / "n", kind="network", version=1)
    assert not differences(
        helsinki, storage.load(Network, tmp_path / "n", kind="network", version=1)
    )


def test_it_shows_its_size():
    assert repr(line()) == "<Network 'network': 4 nodes, 3 links (0.9 km), 2 turns>"


def test_turns_are_named_by_their_angle_and_u_turns_are_for_dead_ends():
    network = grid(3)
    turns, ids = network.turns, network.links.id
    rows = turns.from_link == network.link_rows(["3-4"])[0]
    assert dict(zip(ids[turns.to_link[rows]], turns.kind[rows], strict=True)) == {
        "4-5": TurnKind.THROUGH,
        "4-7": TurnKind.LEFT,
        "4-1": TurnKind.RIGHT,
    }
    assert {move for move in moves(line(two_way=True)) if move[0] == move[2]} == {
        ("1", "0", "1"),
        ("2", "3", "2"),
    }


@pytest.mark.parametrize("seed", range(10))
def test_leaving_out_u_turns_cuts_nothing_off(seed):
    graph = nx.gnm_random_graph(14, 24, seed, directed=True)
    graph.add_edges_from([(b, a) for a, b in list(graph.edges)[::2]])
    positions = dict(enumerate(np.random.default_rng(seed).uniform(0, 900, (14, 2))))
    network = from_edges(positions, edges := list(graph.edges))
    expected = max(nx.strongly_connected_components(nx.line_graph(graph)), key=len)
    assert {edges[i] for i in np.flatnonzero(main_component(network))} == expected


def test_distances_agree_with_the_ellipsoid_and_cross_the_date_line():
    points = 179.99, -17.0, -179.98, -17.02
    true_m = pyproj.Geod(ellps="WGS84").inv(*points)[2]
    plane = Plane(*points[:2])
    assert distance_m(*points) == pytest.approx(true_m, rel=5e-3)
    assert np.hypot(*plane.metres(*points[2:])) == pytest.approx(true_m, rel=5e-3)
    assert plane.degrees(*plane.metres(*points[2:])) == pytest.approx(points[2:])


def test_bearings_and_midpoints():
    network = from_edges({"a": (0, 0), "b": (100, 100)}, [("a", "b")], two_way=True)
    assert np.ravel(link_bearings(network)) == pytest.approx([45, 225, 45, 225], abs=0.01)
    assert np.ravel(PLANE.metres(*link_midpoints(network))) == pytest.approx([50] * 4)


@pytest.fixture(scope="module")
def scattered(helsinki):
    """Points in and far around the map, and by shapely their distance and fraction to each link."""
    plane, links = Plane.around(helsinki), helsinki.links
    x, y = np.random.default_rng(0).normal(0, 1, (2, 300)) * np.geomspace(100, 20_000, 300)
    owner = np.repeat(np.arange(len(links)), np.diff(links.shape_first))
    lines = shapely.linestrings(*plane.metres(links.shape_lon, links.shape_lat), indices=owner)
    points = shapely.points(x, y)[:, None]
    fraction = shapely.line_locate_point(lines, points, normalized=True)
    return plane.degrees(x, y), shapely.distance(points, lines), fraction


def test_the_nearest_link_is_shapelys(helsinki, scattered):
    places, distance, fraction = scattered
    among = np.arange(len(helsinki.links)) % 3 > 0
    found = Locator(helsinki, among).nearest(*places)
    assert among[found.link].all()
    assert found.distance_m == pytest.approx(distance[:, among].min(axis=1), abs=1e-4)
    assert found.fraction == pytest.approx(fraction[np.arange(300), found.link], abs=1e-3)


@pytest.mark.parametrize(("radius_m", "slack_m"), [(70, np.inf), (5000, 12), (3000, np.inf)])
def test_candidates_are_all_that_shapely_finds(helsinki, scattered, radius_m, slack_m):
    places, distance, _ = scattered
    found = Locator(helsinki).within(*places, radius_m, slack_m=slack_m)
    point = np.repeat(np.arange(300), np.diff(found.first))
    expected = distance <= np.minimum(radius_m, distance.min(axis=1, keepdims=True) + slack_m)
    assert sorted(map(list, zip(point, found.link, strict=True))) == np.argwhere(expected).tolist()
    assert found.distance_m == pytest.approx(distance[point, found.link], abs=1e-4)


def test_a_bearing_picks_the_direction_and_hopeless_points_get_none():
    locator = Locator(line(two_way=True))
    lon, lat = PLANE.degrees([100, 100, 100, 100, np.nan, 100], [5, 5, 5, 5, 0, 900])
    found = locator.nearest(lon, lat, [80, 275, np.nan, 0, 90, 90], max_distance_m=500)
    assert list(found.link) == [0, 1, 0, -1, -1, -1]
    assert len(locator.nearest([], []).link) == 0
