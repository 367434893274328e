import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.paths.dijkstra import empty_tree, path_to
from netsim.paths.graph import turn_graph
from netsim.paths.timed import no_price, search_timed
from netsim.paths.travel_times import TravelTimes, link_times
from tests.network.builders import from_edges, line
from tests.paths.builders import earliest, random_network, random_times


def drive(times, links, depart_s):
    now_s = depart_s
    for link in links:
        now_s += link_times(times, np.array([link]), np.array([now_s], float))[0]
    return now_s - depart_s


def grow(network, times, depart_s, *, price=None, turn_s=()):
    graph, leave_s = turn_graph(network), np.zeros(len(network.links))
    tree, price = empty_tree(graph), no_price() if price is None else np.float32(price)
    ends = np.zeros(1, np.int32), np.ones(1), np.empty(0, np.int32)
    search_timed(graph, times, np.float64(turn_s), price, depart_s, *ends, np.inf, tree, leave_s)
    return tree, leave_s


def test_times_hold_at_the_middles_and_are_linear_between():
    times = TravelTimes(1000, 100, [[10], [30]])
    enter_s = np.array([0, 1050, 1075, 1150, 9999.0])
    assert link_times(times, np.zeros(5, np.int32), enter_s).tolist() == [10, 10, 15, 30, 30]


def test_a_closed_link_holds_its_vehicles_until_it_reopens():
    times = TravelTimes(0, 100, [[np.inf, 5], [np.inf, np.inf], [10, np.inf]])
    assert link_times(times, np.int32([0, 1]), np.full(2, 120.0)).tolist() == [140, np.inf]


@given(st.integers(0, 10**6))
def test_entering_later_never_leaves_earlier(seed):
    rng = np.random.default_rng(seed)
    times, enter_s = TravelTimes(0, 60, rng.exponential(200, (20, 1))), np.arange(-100, 1400.0)
    leave_s = enter_s + link_times(times, np.zeros(len(enter_s), np.int32), enter_s)
    assert np.diff(leave_s).min() > -1e-4


@given(st.integers(0, 10**6))
def test_the_search_equals_a_plain_one(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng)
    times, depart_s = random_times(rng, network), rng.uniform(0, 3000)
    tree, _ = grow(network, times, depart_s)
    for link in rng.integers(len(network.links), size=3):
        expected = earliest(network, times, depart_s, (0, 0.0), (link, 1.0))
        assert tree.cost[link] == pytest.approx(expected)
        if expected < np.inf:
            assert drive(times, path_to(tree, link), depart_s) == pytest.approx(expected)


def test_a_price_changes_the_route_but_not_the_clock():
    positions = {"s": (-1, 0), "a": (0, 0), "b": (1, 1), "c": (2, 0), "t": (3, 0)}
    network = from_edges(positions, ["sa", "ac", "ab", "bc", "ct"])
    times = TravelTimes(0, 300, np.full(5, 10))
    tree, leave_s = grow(network, times, 0.0, price=[[0, 15, 1, 0, 0]])
    assert (path_to(tree, 4).tolist(), tree.cost[4], leave_s[4]) == ([0, 2, 3, 4], 41, 40)


def test_a_negative_turn_cannot_turn_the_clock_back():
    tree, leave_s = grow(line(3), TravelTimes(0, 300, [10, 10, 10]), 0.0, turn_s=[-50, -4])
    assert tree.cost.tolist() == leave_s.tolist() == [10, 10, 16]
