import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.paths.dijkstra import empty_tree, path_to, search
from netsim.paths.graph import make_graph
from netsim.paths.routes import Routes

NO_TARGETS = np.empty(0, np.int32)


def random_graph(rng, vertices=40):
    """With parallel arcs, loops, zero weights and closed arcs."""
    tail, head = rng.integers(vertices, size=(2, 3 * vertices))
    weight = rng.choice([0, np.inf, *rng.uniform(0, 10, 20)], len(tail))
    oracle = nx.MultiDiGraph()
    oracle.add_nodes_from(range(vertices))
    oracle.add_weighted_edges_from(
        arc for arc in zip(tail, head, weight, strict=True) if arc[2] < np.inf
    )
    return make_graph(tail, head, vertices), weight, oracle


@given(st.integers(0, 10**6))
def test_costs_and_paths_equal_networkx_in_a_reused_tree(seed):
    graph, weight, oracle = random_graph(np.random.default_rng(seed))
    tree = empty_tree(graph)
    for source, limit in ((0, np.inf), (1, 8.0), (2, np.inf)):
        search(graph, weight, np.int32([source]), np.zeros(1), NO_TARGETS, limit, tree)
        expected = nx.single_source_dijkstra_path_length(oracle, source, cutoff=limit)
        assert tree.cost == pytest.approx([expected.get(v, np.inf) for v in oracle])
        for vertex in oracle:
            path = path_to(tree, vertex).tolist()
            cost = nx.path_weight(oracle, path, "weight") if path else np.inf
            assert cost == pytest.approx(tree.cost[vertex])


@given(st.integers(0, 10**6))
def test_several_sources_reach_their_targets_as_one_super_source_would(seed):
    graph, weight, oracle = random_graph(np.random.default_rng(seed))
    tree, targets = empty_tree(graph), np.int32([7, 9, 7])
    search(graph, weight, np.int32([0, 1]), np.array([3.0, 0.5]), targets, np.inf, tree)
    oracle.add_weighted_edges_from([("both", 0, 3.0), ("both", 1, 0.5)])
    expected = nx.single_source_dijkstra_path_length(oracle, "both")
    assert tree.cost[targets] == pytest.approx([expected.get(v, np.inf) for v in targets])


def test_routes_can_be_joined_and_picked():
    routes = Routes.join([Routes.from_paths([[1, 2], []]), Routes.from_paths([[3]])])
    picked = routes.take(np.array([2, 1, 0, 0]))
    assert [picked[i].tolist() for i in range(len(picked))] == [[3], [], [1, 2], [1, 2]]
