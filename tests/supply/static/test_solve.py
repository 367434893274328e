"""The equilibrium against answers on paper, and against a gap that networkx works out."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.core.job import Job
from netsim.demand.build import build_demand
from netsim.demand.settings import DemandSettings
from netsim.supply.static.assignment import Assignment
from netsim.supply.static.problem import Problem, Traffic
from netsim.supply.static.solve import solve
from tests.demand.builders import zones_at_nodes
from tests.network.builders import from_edges, grid
from tests.supply.static.builders import braess, busy_grid, linear, one_pair


def true_gap(result):
    """From the flows alone, by searches over the turns."""
    problem = result.problem
    network, links, nodes = problem.network, problem.network.links, problem.zones.node
    cars = sum(
        f * c.car_equivalents for f, c in zip(result.class_flow, problem.classes, strict=True)
    )
    load = cars / (3600 * links.capacity_vps)
    time_s = links.free_time_s * (1 + links.bpr_alpha * load**links.bpr_beta)
    spent = least = 0
    for flow, traffic in zip(result.class_flow, problem.classes, strict=True):
        cost, graph = time_s + traffic.fixed_s, nx.DiGraph()
        for a, b in zip(network.turns.from_link, network.turns.to_link, strict=True):
            graph.add_edge(a, b, weight=cost[b])
        for link, (tail, head) in enumerate(zip(links.tail, links.head, strict=True)):
            graph.add_edge(f"from {tail}", link, weight=cost[link])
            graph.add_edge(link, f"to {head}", weight=0)
        balance = np.bincount(links.head, flow) - np.bincount(links.tail, flow)
        for o, origin in enumerate(nodes):
            best = nx.single_source_dijkstra_path_length(graph, f"from {origin}")
            for d, destination in enumerate(nodes):
                if o != d and (cost_s := best.get(f"to {destination}", np.inf)) < np.inf:
                    least += traffic.trips[o, d] * traffic.car_equivalents * cost_s
                    balance[origin] += traffic.trips[o, d]
                    balance[destination] -= traffic.trips[o, d]
        assert np.abs(balance).max() < 1e-6
        spent += traffic.car_equivalents * flow[flow > 0] @ cost[flow > 0]
    return (spent - least) / spent


def test_braess_a_new_road_slows_everyone():
    before, after = (solve(one_pair(braess(bridge), 6), gap=1e-12) for bridge in (False, True))
    np.testing.assert_allclose(before.flow, [3, 3, 3, 3], atol=1e-6)
    np.testing.assert_allclose(after.flow, [4, 2, 2, 4, 2], atol=1e-6)
    assert before.skims().seconds[1] == pytest.approx(83)
    assert after.skims().seconds[1] == pytest.approx(92)


def test_many_parallel_roads_share_by_their_slopes():
    slopes = np.arange(1.0, 13)
    network = from_edges({"a": (0, 0), "b": (900, 0)}, ["ab"] * 12, id=slopes, **linear(10, slopes))
    flow = solve(one_pair(network, 100), gap=1e-13).flow
    np.testing.assert_allclose(flow, 100 / slopes / (1 / slopes).sum())


def test_a_toll_sorts_the_classes_by_their_value_of_time():
    # Times are 10 + x on both. With 10 lorries of 2 cars on the toll road, 10 + 20 + 15 = 10 + 35.
    network = from_edges({"a": (0, 0), "b": (900, 0)}, ["ab"] * 2, id=[1, 2], **linear(10, [1, 1]))
    trips = np.array([[0, 1.0], [0, 0]])
    classes = [
        Traffic("car", 45 * trips, 1, np.array([15.0, 0])),
        Traffic("lorry", 10 * trips, 2, np.array([3.0, 0])),
    ]
    result = solve(Problem.of(network, zones_at_nodes(network, [0, 1]), classes), gap=1e-12)
    np.testing.assert_allclose(result.class_flow, [[5, 40], [10, 0]], atol=1e-6)


@given(st.integers(0, 10_000), st.sampled_from([0.5, 1, 2.7, 4]), st.booleans())
def test_random_networks_reach_the_gap(seed, power, ban_turns):
    result = solve(busy_grid(seed, power=power, ban_turns=ban_turns), gap=1e-10)
    assert result.gap <= 1e-10
    assert true_gap(result) == pytest.approx(result.gap, abs=1e-12)


def test_the_gap_is_true_when_the_iterations_run_out():
    result = solve(busy_grid(1), gap=1e-12, iterations=1, job=(job := Job()))
    assert result.gap == pytest.approx(true_gap(result)) and result.gap > 1e-6
    assert "Allow more" in job.notes[0].text


def test_a_banned_turn_is_obeyed():
    positions = {"a": (0, 0), "b": (300, 0), "d": (600, 0), "c": (300, 300)}
    edges, turns = ["ab", "bd", "dc", "bc"], [(0, 1), (1, 2)]
    assert list(solve(one_pair(from_edges(positions, edges), 5)).flow) == [5, 0, 0, 5]
    assert list(solve(one_pair(from_edges(positions, edges, turns=turns), 5)).flow) == [5, 5, 5, 0]


def test_a_links_copy_shares_its_capacity():
    positions = {"a": (0, 0), "b": (300, 0)}
    network = from_edges(
        positions, ["ab"] * 3, id=[1, 2, 3], original=[0, 1, 0], **linear(10, [1] * 3)
    )
    np.testing.assert_allclose(solve(one_pair(network, 12), gap=1e-12).flow, [6, 6, 0])


def test_no_route_passes_a_centroid():
    positions = {"a": (0, 0), "z": (300, 0), "far": (300, 900), "b": (600, 0)}
    edges = ["az", "zb", ("a", "far"), ("far", "b")]
    network = from_edges(positions, edges, nodes={"through": [True, False, True, True]})
    trips = np.array([[0, 1, 10.0], [0, 7, 2], [3, 0, 0]])
    traffic = Traffic("car", trips, 1, np.zeros(4))
    result = solve(Problem.of(network, zones_at_nodes(network, [0, 1, 3]), [traffic]))
    assert list(result.flow) == [1, 2, 10, 10]
    assert (result.summary()["unserved"], result.summary()["within_a_node"]) == (3, 7)


def test_spread_zones_end_their_trips_by_their_shares():
    network = grid(5, capacity_vps=0.05)
    demand = build_demand(network, DemandSettings(zone_count=4))
    traffic = Traffic("car", np.full((4, 4), 100.0), 1, np.zeros(len(network.links)))
    result = solve(Problem.of(network, demand.zones, [traffic]), gap=1e-9)
    assert result.gap <= 1e-9 and result.unserved == 0
    assert (result.flow >= 400 * demand.zones.destinations.sum(axis=0) - 1e-9).all()
    assert result.flow @ result.time_s == pytest.approx(100 * result.skims().seconds.sum())


def test_no_trips_make_no_flow():
    assert not solve(one_pair(braess(True), 0)).flow.any()


def test_threads_do_not_change_the_result():
    problem = busy_grid(3, side=7, zones=40)
    one, two = (solve(problem, gap=1e-8, job=Job(threads=n)) for n in (1, 2))
    assert np.array_equal(one.class_flow, two.class_flow)


def test_a_warm_start_finds_the_same_flows_sooner(tmp_path):
    problem = busy_grid(4, side=7, zones=20)
    solve(problem, gap=1e-11).save(tmp_path / "saved")
    earlier = Assignment.load(tmp_path / "saved")
    assert len(solve(problem, gap=1e-10, warm_start=earlier).gaps) == 1
    more = replace(
        problem, classes=tuple(replace(c, trips=1.01 * c.trips) for c in problem.classes)
    )
    cold, warm = (solve(more, gap=1e-12, warm_start=start) for start in (None, earlier))
    assert len(warm.gaps) < len(cold.gaps)
    np.testing.assert_allclose(warm.time_s, cold.time_s, rtol=1e-6)


def test_a_warm_start_on_other_roads_is_set_aside():
    earlier, job = solve(one_pair(braess(False), 6)), Job()
    result = solve(one_pair(braess(True), 6), gap=1e-12, warm_start=earlier, job=job)
    np.testing.assert_allclose(result.flow, [4, 2, 2, 4, 2], atol=1e-6)
    assert "starts cold" in job.notes[0].text


def test_selected_links_trace_their_routes():
    result = solve(one_pair(braess(True), 6), gap=1e-12)
    np.testing.assert_allclose(result.select_links(["c-d"]).flow, [2, 0, 0, 2, 2], atol=1e-6)
    both = result.select_links(["a-c", "c-d"])
    np.testing.assert_allclose(both.flow, [4, 0, 2, 2, 2], atol=1e-6)
    assert both.trips.values.tolist() == [["car", "a", "b", pytest.approx(4)]]


@pytest.mark.parametrize("ban_turns", [False, True])
def test_a_selected_links_trips_sum_to_its_flow(ban_turns):
    result = solve(busy_grid(5, ban_turns=ban_turns), gap=1e-9)
    busiest = result.flow.argmax()
    selection = result.select_links([result.problem.network.links.id[busiest]])
    assert selection.trips.trips.sum() == pytest.approx(result.flow[busiest])
    assert selection.flow[busiest] == pytest.approx(result.flow[busiest])
    assert (selection.flow <= result.flow + 1e-9).all()
